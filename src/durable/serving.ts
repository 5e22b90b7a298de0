// The one door through which a server reaches what `DurableRuns` does not show.
import type { GraphError } from "../shared/graph-error.js";
import type { FieldKind } from "../state/field.js";
import type { Runs } from "./background/runs.js";

/** A registered symbol, under which `durable()` gives its `Serving`. */
export const SERVING = Symbol.for("rxfabric.serving");

export interface Serving {
  readonly fields: ReadonlyMap<string, FieldKind>;
  /** The `onError` of `durable()`. */
  report(error: GraphError): void;
  /**
   * The keys, by id, of the questions that one of a thread's runs has asked. By default that run is
   * the one that holds the thread, or else its last. Another thread's run has asked none.
   */
  questionKeys(threadId: string, runId?: string): Promise<Map<string, string | undefined>>;
}

export function servingOf(runs: Runs): Serving {
  const { plan, repository, report } = runs.host;
  const { store } = repository;
  const lastRunOf = async (threadId: string) =>
    (await store.find?.({ threadId, order: "newest", limit: 1 }))?.[0]?.runId;

  return {
    fields: new Map(plan.shape.slots.map(({ name, rules }) => [name, rules.kind])),
    report,
    async questionKeys(threadId, named) {
      await runs.reachThread(threadId);
      const runId = named ?? (await repository.holderOf(threadId)) ?? (await lastRunOf(threadId));
      const record = runId === undefined ? undefined : await store.get(await runs.reach(runId));
      const keys = new Map<string, string | undefined>();
      if (record?.threadId !== threadId) return keys;
      for (const entry of (await repository.read(record)).entries) {
        if (entry.type === "interrupt") keys.set(entry.id, entry.key);
      }
      return keys;
    },
  };
}
