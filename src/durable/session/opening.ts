import { v4 as uuid } from "uuid";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { runEnded, runExists, threadMovedOn } from "../errors.js";
import { encode } from "../format/codec.js";
import { encodeChecked } from "../format/encode-checked.js";
import {
  defined,
  type Entry,
  type InboxMessage,
  type RunEntry,
  type StoredOptions,
} from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { JournalIndex } from "../journal/journal-index.js";
import type { RunRepository, StoredRun } from "../journal/run-repository.js";
import { hasEnded } from "../journal/standing.js";
import type { NewRun, RunRecord } from "../store/store.js";

/** Where a run stands on its thread. */
export interface StartingPoint {
  readonly threadLength: number | undefined;
  /** The state that the run begins from. */
  readonly base: Values;
  /** Once the run holds its thread, makes sure that nothing has been added to it meanwhile. */
  confirm(): Promise<void>;
  /** What the thread's log gains if the run leaves this state. */
  threadTexts(state: Values): string[];
}

/** What a session needs from the store before it can run. */
export interface Opening extends StartingPoint {
  readonly run: NewRun & Pick<RunRecord, "inbox">;
  readonly input: unknown;
  /** What is to be replayed. The replay empties the list. */
  readonly entries: Entry[];
  readonly index: JournalIndex;
  /** The inbox from its start, unless all of it has been used up. */
  readonly messages: readonly InboxMessage[];
  /** The entries that are stored. With none, the run is new. */
  readonly length: number;
  /** The entries by which the session takes the run. */
  readonly texts: readonly string[];
}

export function headerOf(
  options: StoredOptions,
  fields: Omit<Partial<RunEntry>, "options">,
): RunEntry {
  const { maxTurns, timeout, concurrency, pauseBefore } = options;
  const kept = defined<StoredOptions>({
    maxTurns,
    timeout,
    concurrency,
    pauseBefore: pauseBefore && [...pauseBefore],
  });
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
  identity: Omit<NewRun, "token" | "status">,
  header: RunEntry,
  texts: readonly string[],
  input?: unknown,
): Promise<Opening> {
  const { runId } = identity;
  if (await repository.store.get(runId)) throw runExists(runId);
  const index = new JournalIndex();
  index.add(header);
  const start = await startingPoint(repository, identity, index);
  // A run that began from an outdated state could never go on, so it is taken back.
  const confirm = () =>
    start.confirm().catch(async (error: GraphError) => {
      if (error.code === "THREAD_BUSY") await repository.store.delete(runId);
      throw error;
    });
  const run = { ...identity, token: uuid(), status: "running" } as const;
  return { ...start, confirm, run, input, entries: [], index, messages: [], length: 0, texts };
}

/** `texts` are those of the entries that the caller has added to `stored`. */
export async function openStored(
  repository: RunRepository,
  { record, entries, index }: StoredRun,
  { texts = [], isAttended = false }: { texts?: readonly string[]; isAttended?: boolean },
): Promise<Opening> {
  if (index.isKept) throw runEnded(record.runId);
  const { inbox, length } = record;
  const messages = inbox && inbox.length > inbox.taken ? await repository.inbox(record, 0) : [];
  const start = await startingPoint(repository, record, index);
  const claim = { type: "claim", at: Date.now(), ...(isAttended && { attended: true }) };
  return {
    ...start,
    // Nothing can be added to a thread that the run has held all along.
    ...(!hasEnded(record) && !record.awaitsTurn && { confirm: async () => {} }),
    run: { ...record, status: "running" },
    input: index.header.input,
    entries,
    index,
    messages,
    length,
    texts: [...texts, encode(claim)],
  };
}

export async function startingPoint(
  { threads }: RunRepository,
  { runId, threadId }: Pick<RunRecord, "runId" | "threadId">,
  index: JournalIndex,
): Promise<StartingPoint> {
  const from = frozen(index.header.from);
  if (threadId === null) {
    return {
      threadLength: undefined,
      base: from ?? {},
      confirm: async () => {},
      threadTexts: () => [],
    };
  }
  const thread = await threads.latest(threadId);
  const { length, state, version } = thread;
  if ((index.threadLength ?? length) !== length) throw threadMovedOn(threadId, runId);
  const base = from ?? state;
  return {
    threadLength: length,
    base,
    async confirm() {
      if ((await threads.latest(threadId)).version !== version)
        throw threadMovedOn(threadId, runId);
    },
    // Fields of the thread that this graph does not declare stay in it.
    threadTexts: (final) => threads.nextEntry(thread, { ...base, ...final }, runId),
  };
}
