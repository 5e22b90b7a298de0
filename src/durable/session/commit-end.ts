import type { EndStatus } from "../../engine/model/events.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { stateAfter, type Outcome } from "../journal/run-repository.js";
import { encode } from "../format/codec.js";
import { encodeChecked } from "../format/encode-checked.js";
import { defined, type EndEntry, type ThreadEntry } from "../format/entries.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import type { LiveEvents } from "../replay/live-events.js";
import type { Opening } from "./opening.js";
import { diff } from "../format/patch.js";
import type { Ending, SessionOptions } from "./session.js";
import { storeError } from "../format/stored-error.js";

interface Closing {
  readonly runId: string;
  readonly opening: Opening;
  readonly journal: JournalWriter;
  readonly events: LiveEvents;
  readonly ending: Ending;
  readonly options: SessionOptions;
  readonly maxStepBytes: number;
}

/** Stores how a session has ended. Gives its outcome, or throws its error. */
export async function commitEnd(closing: Closing): Promise<Outcome> {
  const { runId, opening, journal, ending } = closing;
  if ("error" in ending) throw await commitFailure(closing, ending.error);

  const { state } = ending;
  const interrupts = "interrupts" in ending ? ending.interrupts : undefined;
  try {
    const status = interrupts ? "paused" : "done";
    const text = endText(opening, status, state, { interrupts });
    await journal.append([text], {
      status,
      threadEntry: interrupts ? undefined : threadText(closing, state),
    });
  } catch (error) {
    throw await commitFailure(closing, Object.assign(error as GraphError, { state }));
  }
  return interrupts
    ? { runId, status: "paused", state, interrupts }
    : { runId, status: "done", state };
}

/** Marks the run as far as the store allows: the error that ended it matters more than a later one. */
async function commitFailure(
  { opening, journal, events, options, maxStepBytes }: Closing,
  error: GraphError,
): Promise<GraphError> {
  const isStoreDown = error.code === "STORE_FAILED";
  await journal.settled();
  if (journal.length === opening.length || (isStoreDown && options.outlastsStore)) return error;

  const status = error.code === "ABORTED" ? "cancelled" : "failed";
  const details = { error: storeError(error), failedSteps: events.failedSteps };
  // Before the first step is stored, there is no state that a patch could start from.
  const hasBegun =
    opening.ledger.hasBegun || journal.length > opening.length + opening.texts.length;
  let text: string;
  try {
    text = endText(opening, status, hasBegun ? error.state : undefined, details, maxStepBytes);
  } catch {
    // The state holds writes that were never committed, and perhaps the very one that was refused.
    text = endText(opening, status, undefined, details);
  }
  if (isStoreDown) journal.forgiveFailure();
  await journal.append([text], { status }).catch(() => {});
  return error;
}

function endText(
  { base, ledger }: Opening,
  status: EndStatus,
  state: Values | undefined,
  details: Partial<EndEntry>,
  maxBytes = Infinity,
): string {
  const patch = state && diff(stateAfter(base, ledger.ends), state);
  const entry = defined<EndEntry>({ type: "end", at: Date.now(), status, patch, ...details });
  return encodeChecked(entry, maxBytes, () => ({
    what: "The run's state",
    parts: Object.entries(state ?? {}),
  }));
}

/** Fields of the thread that this graph does not declare stay in it. */
function threadText(
  { runId, opening: { threadId, base } }: Closing,
  state: Values,
): string | undefined {
  if (threadId === null) return undefined;
  return encode(
    defined<ThreadEntry>({ runId, at: Date.now(), patch: diff(base, { ...base, ...state }) }),
  );
}
