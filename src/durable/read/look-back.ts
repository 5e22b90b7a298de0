import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Shape } from "../../state/define-state.js";
import type { Entry } from "../format/entries.js";
import { withOwnInstances } from "../format/instances.js";
import type { OpenWaits, JournalIndex } from "../journal/journal-index.js";
import { errorOf, stateAfter, type Outcome, type StoredRun } from "../journal/run-repository.js";
import { readOnlyRun, type ReplayEngine } from "../replay/replay-engine.js";
import type { Replayed } from "../replay/replay.js";
import { finalState } from "../replay/stored-values.js";
import type { RunRecord, RunStatus } from "../store/store.js";
import { checkSteps } from "./belongs.js";
import type { Host } from "./host.js";
import { hostFor } from "./versions.js";

/**
 * A stored run as it stands. Its `interrupts` are the questions that wait for an answer, or that take
 * another because the run has failed.
 */
export interface RunInfo<State = Values> extends RunRecord, OpenWaits {
  /** The final state; before that, everything that has been committed, merged. With `joined`, that run's. */
  readonly state: State;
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
  /** Its branch's state after it, made when first read. Within a subgraph, that of the outermost graph. */
  readonly state: State;
}

/** Replays a run with no user code, and gives what `look` finds at its end. */
export async function lookingAt<T>(
  host: Host,
  run: StoredRun,
  look: (engine: ReplayEngine) => T,
  onEntry?: (entry: Entry, replayed: Replayed | undefined) => void,
): Promise<T> {
  const { plan, repository } = await hostFor(host, run);
  const engine = readOnlyRun(plan, await repository.baseOf(run), run.index);
  try {
    for await (const page of run.pages()) {
      for (const entry of page) {
        const replayed = engine.apply(entry);
        onEntry?.(entry, replayed);
      }
    }
    return look(engine);
  } finally {
    engine.subscription.unsubscribe();
  }
}

/** Throws `GRAPH_MISMATCH` unless the run's version of the graph leads to where the run stands. */
export async function checkReplay(newest: Host, run: StoredRun): Promise<void> {
  const host = await hostFor(newest, run);
  await lookingAt(host, run, (engine) => checkSteps(host, run.record, run.index, engine));
}

/** Everything that a run has committed, merged. */
export const committedState = (host: Host, run: StoredRun): Promise<Values> =>
  lookingAt(host, run, (engine) => engine.run.mergedState());

export async function infoOf(newest: Host, run: StoredRun): Promise<RunInfo> {
  if (run.record.joined !== undefined) {
    const { state } = await infoOf(newest, await newest.repository.load(run.record.joined));
    return { ...run.record, state, interrupts: [], error: undefined };
  }
  const host = await hostFor(newest, run);
  const { record, index } = run;
  const { status, runId } = record;
  const isFinal = status === "done" || index.isFinal;
  const state = isFinal
    ? finalState(host.plan.shape, stateAfter(await host.repository.baseOf(run), index.ends))
    : await committedState(host, run);
  const end = index.ends.at(-1);
  const error = end?.status === status ? errorOf(end, runId, state) : undefined;
  return { ...record, state, ...openWaits(index, status), error };
}

/** What a run in this status waits for. */
export function openWaits(index: JournalIndex, status: RunStatus): OpenWaits {
  const correctable = status === "failed" ? index.uncommittedAnswers() : [];
  if (status === "done" || index.isFinal) return index.describe(correctable);
  const open = status === "paused" ? index.pausedOn : index.openIds();
  return index.describe([...open, ...correctable]);
}

/** A stored state as this graph sees it. A thread may hold fields of other graphs too. */
export function ownState(shape: Shape, state: Values): Values {
  const own = Object.entries(withOwnInstances(state)).filter(([name]) => shape.byName.has(name));
  return finalState(shape, Object.fromEntries(own));
}

/** The outcome of a run that is at rest. Throws the error of one that failed or was cancelled. */
export async function outcomeOf(host: Host, run: StoredRun): Promise<Outcome> {
  const outcome = await host.repository.outcomeOf(run);
  const { plan } = await hostFor(host, run);
  return { ...outcome, state: finalState(plan.shape, outcome.state) };
}

export function historyOf(host: Host, run: StoredRun): Promise<HistoryStep[]> {
  const steps: HistoryStep[] = [];
  const add = (entry: Entry, replayed: Replayed | undefined) => {
    if (entry.type !== "step" || entry.parent) return;
    let snapshot = replayed!.snapshot!;
    while (snapshot.outer) snapshot = snapshot.outer;
    const { step: stepId, node, path = [], at: time } = entry;
    steps.push({
      stepId,
      node,
      path,
      time,
      get state() {
        return snapshot.state;
      },
    });
  };
  return lookingAt(host, run, () => steps, add);
}
