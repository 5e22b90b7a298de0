// The one door through which a server reaches what `DurableRuns` does not show.
import type { GraphError } from "../shared/graph-error.js";
import type { FieldKind } from "../state/field.js";
import type { MessageEdit } from "../state/message-edits.js";
import type { Runs } from "./background/runs.js";
import type { StepEntry } from "./format/entries.js";
import { hasEnded } from "./journal/standing.js";
import { capable } from "./store/capable.js";

/** A registered symbol, under which `durable()` gives its `Serving`. */
export const SERVING = Symbol.for("rxfabric.serving");

/** How many runs `turnOf` reads at most. */
export const RECENT_TURNS = 100;

export interface Serving {
  readonly fields: ReadonlyMap<string, FieldKind>;
  /** The `onError` of `durable()`. */
  report(error: GraphError): void;
  /**
   * The keys, by id, of the questions that one of a thread's runs has asked. By default that run is
   * the one that holds the thread, or else its last. Another thread's run has asked none.
   */
  questionKeys(threadId: string, runId?: string): Promise<Map<string, string | undefined>>;
  /** The newest of a thread's recent runs whose whole input was this message in `messages`. */
  turnOf(threadId: string, messageId: string): Promise<string | undefined>;
  /** False for a run that is unknown. */
  hasEnded(runId: string): Promise<boolean>;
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
    async turnOf(threadId, messageId) {
      await runs.reachThread(threadId);
      const query = { threadId, order: "newest", limit: RECENT_TURNS } as const;
      for (const record of await capable(store, "rewind()", "find").find(query)) {
        const { opening } = (await repository.read(record)).index;
        if (soleMessageOf(opening) === messageId) return record.runId;
      }
      return undefined;
    },
    async hasEnded(runId) {
      const record = await store.get(runId);
      return record !== undefined && hasEnded(record);
    },
  };
}

/** The id of the user's message that a run's input added, if it wrote nothing else. */
function soleMessageOf(opening: Pick<StepEntry, "deltas"> | undefined): string | undefined {
  const [write, ...otherWrites] = opening?.deltas?.flat() ?? [];
  if (write?.name !== "messages" || write.kind !== "update" || otherWrites.length > 0) return;
  const [edit, ...otherEdits] = write.value as readonly MessageEdit[];
  const message = edit && "message" in edit && otherEdits.length === 0 ? edit.message : undefined;
  return message?.role === "user" ? message.msg_id : undefined;
}
