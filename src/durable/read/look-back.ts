import type { Interrupt } from "../../engine/run/run.js";
import { written } from "../../engine/run/merged-state.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { errorOf, stateAfter, type StoredRun } from "../journal/run-repository.js";
import { readOnlyRun, type ReplayRun } from "../replay/replay-run.js";
import type { Host } from "../session/session.js";
import type { RunRecord } from "../store/store.js";

/** A stored run as it stands. */
export interface RunInfo<State = Values> extends RunRecord {
  /** The final state; before that, everything that has been committed, merged. */
  readonly state: State;
  /** The questions that wait for an answer, or that take another because the run has failed. */
  readonly interrupts: readonly Interrupt[];
  /** Why it failed or was cancelled. */
  readonly error: GraphError | undefined;
}

/** A committed step. The first is that of `START`, with the state after the input. */
export interface HistoryStep<State = Values> {
  readonly stepId: string;
  readonly node: string;
  /** The subgraph nodes that enclose it. */
  readonly path: readonly string[];
  /** When it was committed, in epoch milliseconds. */
  readonly time: number;
  /** Its branch's state after it. Within a subgraph, that of the outermost graph. */
  readonly state: State;
}

/** Lends a replay that runs no user code. */
export async function lookingAt<T>(
  { plan, repository }: Host,
  run: StoredRun,
  look: (engine: ReplayRun) => T,
): Promise<T> {
  const engine = readOnlyRun(plan, run.record.runId, await repository.baseOf(run));
  try {
    return look(engine);
  } finally {
    engine.subscription.unsubscribe();
  }
}

export async function infoOf(host: Host, run: StoredRun): Promise<RunInfo> {
  const { record, ledger } = run;
  const end = ledger.ends.at(-1);
  const ownEnd = end?.status === record.status ? end : undefined;
  const state =
    record.status === "done"
      ? finalState(host, stateAfter(await host.repository.baseOf(run), ledger.ends))
      : await lookingAt(host, run, (engine) => {
          for (const entry of ledger.entries) engine.apply(entry);
          return written(engine.run.root);
        });
  const open = record.status === "done" ? [] : ledger.openQuestions();
  if (record.status === "failed") open.push(...ledger.uncommittedAnswers());
  const interrupts = ownEnd?.interrupts ?? open.map(({ id, node, value }) => ({ id, node, value }));
  return { ...record, state, interrupts, error: ownEnd && errorOf(ownEnd, record.runId, state) };
}

/** A stored state, with the fields that the graph has gained since. */
export const finalState = ({ plan }: Host, state: Values): Values =>
  Object.freeze({ ...plan.shape.start, ...state });

export const historyOf = (host: Host, run: StoredRun): Promise<HistoryStep[]> =>
  lookingAt(host, run, (engine) =>
    run.ledger.entries.flatMap((entry) => {
      const step = engine.apply(entry);
      if (entry.type !== "step" || entry.parent) return [];
      let { snapshot } = step!;
      while (snapshot.outer) snapshot = snapshot.outer;
      const { step: stepId, node, path = [], at: time } = entry;
      return { stepId, node, path, time, state: snapshot.state };
    }),
  );
