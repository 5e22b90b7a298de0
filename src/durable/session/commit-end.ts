import type { EndStatus } from "../../engine/model/events.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { stateAfter, type Outcome } from "../journal/run-repository.js";
import { encodeCheckedInParts } from "../format/encode-checked.js";
import { defined, type EndEntry } from "../format/entries.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import type { LiveEvents } from "../replay/live-events.js";
import type { Opening } from "./opening.js";
import { diff } from "../format/diff.js";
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
    const texts = endTexts(opening, status, state, { interrupts });
    await append(journal, status, texts, interrupts ? [] : opening.threadTexts(state));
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
  let texts: string[];
  try {
    texts = endTexts(opening, status, hasBegun ? error.state : undefined, details, maxStepBytes);
  } catch {
    // The state holds writes that were never committed, and perhaps the very one that was refused.
    texts = endTexts(opening, status, undefined, details);
  }
  if (isStoreDown) journal.forgiveFailure();
  await append(journal, status, texts).catch(() => {});
  return error;
}

function endTexts(
  { base, ledger }: Opening,
  status: EndStatus,
  state: Values | undefined,
  details: Partial<EndEntry>,
  maxBytes = Infinity,
): string[] {
  const entryOf = () => {
    const patch = state && diff(stateAfter(base, ledger.ends), state);
    return defined<EndEntry>({ type: "end", at: Date.now(), status, patch, ...details });
  };
  return encodeCheckedInParts(entryOf, maxBytes, () => ({
    what: "The run's state",
    parts: Object.entries(state ?? {}),
  }));
}

/** Parts go first, a commit for each, so that none is too large. They count only with the last. */
async function append(
  journal: JournalWriter,
  status: EndStatus,
  texts: readonly string[],
  threadTexts: readonly string[] = [],
): Promise<void> {
  for (const threadEntry of threadTexts.slice(0, -1)) await journal.append([], { threadEntry });
  for (const part of texts.slice(0, -1)) await journal.append([part]);
  await journal.append(texts.slice(-1), { status, threadEntry: threadTexts.at(-1) });
}
