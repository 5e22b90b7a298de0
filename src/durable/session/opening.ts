import { v4 as uuid } from "uuid";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { takeAnswers } from "../journal/answers.js";
import type { RunRepository, StoredRun } from "../journal/run-repository.js";
import { encode } from "../format/codec.js";
import { encodeChecked } from "../format/encode-checked.js";
import { defined, type RunEntry, type StoredOptions } from "../format/entries.js";
import { runExists, threadMovedOn } from "../errors.js";
import { JournalIndex } from "../journal/journal-index.js";

/** What a session needs from the store before it can run. */
export interface Opening {
  readonly token: string;
  readonly threadId: string | null;
  readonly threadLength: number | undefined;
  /** The state that the run begins from. */
  readonly base: Values;
  readonly input: unknown;
  readonly ledger: JournalIndex;
  /** The entries that are stored. With none, the run is new. */
  readonly length: number;
  /** The entries by which the session takes the run. */
  readonly texts: readonly string[];
  /** Once the run holds its thread, makes sure that no other run has finished on it meanwhile. */
  confirm(): Promise<void>;
  /** What the thread's log gains if the run finishes with this state. */
  threadTexts(state: Values): string[];
}

export function headerOf(
  options: StoredOptions,
  fields: Pick<RunEntry, "from" | "input">,
): RunEntry {
  const { maxTurns, timeout, concurrency, pauseBefore } = options;
  const kept = defined<StoredOptions>({ maxTurns, timeout, concurrency, pauseBefore });
  const hasOptions = Object.keys(kept).length > 0;
  return defined<RunEntry>({
    type: "run",
    at: Date.now(),
    options: hasOptions ? kept : undefined,
    ...fields,
  });
}

export const headerText = (header: RunEntry, maxBytes: number): string =>
  encodeChecked(header, maxBytes, () => ({
    what: "The input",
    parts: Object.entries({ ...header.from, ...(header.input as Values) }),
  }));

export async function openNew(
  repository: RunRepository,
  { runId, threadId, input }: { runId: string; threadId: string | null; input: unknown },
  header: RunEntry,
): Promise<Opening> {
  const texts = [headerText(header, Infinity)];
  if (await repository.store.get(runId)) throw runExists(runId);
  const ledger = new JournalIndex();
  ledger.add(header);
  const start = await startingPoint(repository, runId, threadId, ledger);
  // A run that began from an outdated state could never go on, so it is taken back.
  const confirm = () =>
    start.confirm().catch(async (error: GraphError) => {
      if (error.code === "THREAD_BUSY") await repository.store.delete(runId);
      throw error;
    });
  return { ...start, token: uuid(), confirm, input, ledger, length: 0, texts };
}

export async function openStored(
  repository: RunRepository,
  run: StoredRun,
  answers: Values,
  maxBytes: number,
): Promise<Opening> {
  const {
    record: { runId, token, threadId, length },
    ledger,
  } = run;
  const texts = [...takeAnswers(run, answers, maxBytes), encode({ type: "claim", at: Date.now() })];
  const start = await startingPoint(repository, runId, threadId, ledger);
  return { ...start, token, input: ledger.header.input, ledger, length, texts };
}

export async function startingPoint(
  { threads }: RunRepository,
  runId: string,
  threadId: string | null,
  ledger: JournalIndex,
): Promise<Pick<Opening, "threadId" | "threadLength" | "base" | "confirm" | "threadTexts">> {
  if (threadId === null) {
    return {
      threadId,
      threadLength: undefined,
      base: ledger.header.from ?? {},
      confirm: async () => {},
      threadTexts: () => [],
    };
  }
  const latestAt = async (length: number | undefined) => {
    const latest = await threads.latest(threadId);
    if (length === undefined || latest.length === length) return latest;
    throw threadMovedOn(threadId, runId);
  };
  const thread = await latestAt(ledger.threadLength);
  const { length, state } = thread;
  return {
    threadId,
    threadLength: length,
    base: state,
    confirm: async () => void (await latestAt(length)),
    // Fields of the thread that this graph does not declare stay in it.
    threadTexts: (final) => threads.nextEntry(thread, { ...state, ...final }, runId),
  };
}
