import type { Limits } from "../plan/plan.js";
import { aName, checkOptions, required } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { defined, type Entry, type RunEntry } from "./format/entries.js";
import { RunRepository, allEntries, errorOf, stateAfter } from "./journal/run-repository.js";
import { aStore, checkStore } from "./options.js";
import type { Store } from "./store/store.js";
import type { RecordedFork, Recording } from "./read/recording.js";
import { stepsOf } from "./read/step-log.js";
import { StepReader, storedDelta } from "./read/step-reader.js";

/**
 * All that a store knows of a run: its steps with their times, writes, routes, questions and
 * failures. It needs no graph, so it reads a run after any deploy, and it writes nothing.
 *
 * @example
 * const { steps } = await readRun(store, runId);
 * console.table(steps.map(({ node, status, failedAttempts }) => [node, status, failedAttempts.length]));
 */
export async function readRun(store: Store, runId: string): Promise<Recording> {
  checkOptions("readRun()", { store, runId }, { store: aStore, runId: required(aName) });
  checkStore(store);
  const repository = new RunRepository(store);
  const run = await repository.load(runId);
  const { record, index } = run;
  const { fence, owner, recoveries, cancelling, ...ofTheRun } = record;
  const entries = await allEntries(run);
  const { header, opening, ends } = index;
  const [from, inbox] = await Promise.all([repository.baseOf(run), repository.inbox(record, 0)]);
  const reader = new StepReader(inbox);
  for (const entry of entries) reader.add(entry);

  const end = ends.at(-1);
  const isKnown = ends.some(
    ({ status, patch }) => patch || status === "done" || status === "paused",
  );
  const state = stateAfter(from, ends);
  const lastAt = entries.findLast((entry) => "at" in entry)!.at;
  const { concurrency, timeout, maxTurns } = header.options ?? {};
  return defined<Recording>({
    ...ofTheRun,
    startedAt: opening?.since,
    haltedAt: index.haltedAt,
    duration: lastAt - (opening?.since ?? lastAt),
    limits: defined<Limits>({ concurrency, timeout, maxTurns }),
    fork: forkOf(header, entries),
    from,
    input: opening ? storedDelta(opening.deltas?.flat() ?? []) : ((header.input ?? {}) as Values),
    updates: reader.updates,
    steers: reader.steers.length > 0 ? reader.steers : undefined,
    steps: stepsOf(reader.logs),
    starts: [...reader.starts.values()],
    state: isKnown ? state : undefined,
    error: end?.status === record.status ? errorOf(end, runId, state) : undefined,
  });
}

function forkOf({ fork, at }: RunEntry, entries: readonly Entry[]): RecordedFork | undefined {
  if (!fork) return undefined;
  const updates = entries.flatMap((entry) =>
    entry.type === "fork" && !entry.failed
      ? { stepId: entry.step, delta: storedDelta(entry.deltas?.at(-1) ?? []) }
      : [],
  );
  return { of: fork.of, times: [...fork.earlier, at], updates };
}
