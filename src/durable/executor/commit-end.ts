import { firstDeadline, type Wait } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { diff } from "../format/diff.js";
import { encodeCheckedInParts } from "../format/encode-checked.js";
import { defined, type EndEntry, type StepPlace } from "../format/entries.js";
import { storeError } from "../format/stored-error.js";
import { FILLER, type Change, type JournalWriter } from "../journal/journal-writer.js";
import { stateAfter, type Outcome, type StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { keptState, type Streaming } from "./kept-state.js";
import type { PreparedRun } from "./prepare.js";

export interface Failure {
  readonly type: "failed";
  readonly error: GraphError;
  readonly failedSteps?: readonly StepPlace[];
  readonly streaming?: Streaming;
  /** Whether its engine has found nothing more to undo. */
  readonly isUndone?: boolean;
}

interface Done {
  readonly type: "done";
  readonly state: Values;
}

interface Idle {
  readonly type: "idle";
  readonly state: Values;
  readonly waits: readonly Wait[];
}

/** How the engine has stopped. */
export type Ending = Done | Idle | Failure | { readonly type: "drained" };

interface Parts {
  readonly host: Host;
  readonly prepared: Pick<PreparedRun, "run" | "index" | "base" | "threadLength" | "threadTexts">;
  readonly journal: JournalWriter;
  /** Whether the step at `START` is known to be stored. */
  readonly hasBegun: boolean;
}

/** Stores that a run is done or paused, and gives its outcome. */
export async function commitOutcome(
  parts: Omit<Parts, "hasBegun">,
  ending: Done | Idle,
): Promise<Outcome> {
  const { run, index, threadTexts } = parts.prepared;
  const { runId } = run;
  const { state } = ending;
  if (ending.type === "done") {
    await append(parts, { status: "done" }, state, threadTexts(state));
    return { runId, status: "done", state };
  }
  const { waits } = ending;
  const ids = waits.map(({ id }) => id);
  const wakeAt = firstDeadline(waits);
  await append(parts, { status: "paused", open: diff(index.pausedOn, ids) }, state, [], {
    wakeAt,
  });
  return { runId, status: "paused", state, ...index.describe(ids) };
}

/**
 * Stores a failure or a cancel, and with `keepPartial` gives the thread what the run wrote. `stored`
 * is the run as it is in the store, if the caller has that.
 */
export async function commitFailure(
  parts: Parts,
  failure: Failure,
  stored?: StoredRun,
): Promise<void> {
  const { host, prepared } = parts;
  const { error, failedSteps, isUndone = false } = failure;
  const { header, hasDebts, haltedAt } = prepared.index;
  const status = error.code === "ABORTED" ? "cancelled" : "failed";
  const compensated = isUndone && haltedAt !== undefined ? true : undefined;
  const details = { status, error: storeError(error), failedSteps, compensated } as const;

  // A run that may have more to undo is kept from `retain`, and gives its thread nothing yet, as that is final.
  const pinned = hasDebts && !isUndone;
  if (header.keepPartial && error.code !== "THREAD_BUSY" && !pinned) {
    const run = stored ?? (await host.patient.load(prepared.run.runId));
    const inFlight = status === "cancelled" ? failure : undefined;
    const state = await keptState(host, run, prepared.base, inFlight?.streaming, error.state);
    if (state) {
      const thread = run.index.hasBegun ? undefined : prepared.threadLength;
      await append(parts, { ...details, kept: true, thread }, state, prepared.threadTexts(state));
      error.state = state;
      return;
    }
  }
  // Before the first step is stored, there is no state that a patch could start from.
  const state = parts.hasBegun ? error.state : undefined;
  try {
    await append(parts, details, state, [], { pinned, maxBytes: host.maxStepBytes });
  } catch (refusal) {
    // The state holds writes that were never committed, and perhaps the very one that was refused.
    if ((refusal as GraphError).code !== "UNSTORABLE_VALUE") throw refusal;
    await append(parts, details, undefined, [], { pinned });
  }
}

/** A large entry is stored in pieces, one commit each. They take effect only with the last. */
async function append(
  { prepared: { base, index }, journal }: Omit<Parts, "hasBegun">,
  details: Pick<EndEntry, "status"> & { [Key in keyof EndEntry]?: EndEntry[Key] | undefined },
  state: Values | undefined,
  threadTexts: readonly string[],
  { wakeAt, pinned, maxBytes = Infinity }: Change & { maxBytes?: number } = {},
): Promise<void> {
  const entryOf = () => {
    const patch = state && diff(stateAfter(base, index.ends), state);
    return defined<EndEntry>({ type: "end", at: Date.now(), patch, ...details });
  };
  const owner = () => ({ what: "The run's state", parts: Object.entries(state ?? {}) });
  const texts = encodeCheckedInParts(entryOf, maxBytes, owner);
  // The filler lengthens the journal, so a commit that is tried again cannot store its piece twice.
  for (const threadEntry of threadTexts.slice(0, -1))
    await journal.append([FILLER], { threadEntry });
  for (const part of texts.slice(0, -1)) await journal.append([part]);
  await journal.append(texts.slice(-1), {
    status: details.status,
    wakeAt,
    pinned,
    threadEntry: threadTexts.at(-1),
  });
}
