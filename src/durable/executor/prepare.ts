import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { cancelledByOwner, threadMovedOn } from "../errors.js";
import { encode } from "../format/codec.js";
import type { Entry, RunEntry } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { WritePatches } from "../format/write-patches.js";
import { JournalIndex } from "../journal/journal-index.js";
import type { WrittenRun } from "../journal/journal-writer.js";
import { patched, type StoredRun } from "../journal/run-repository.js";
import { hasEnded } from "../lifecycle/decide.js";
import type { Site } from "../read/host.js";
import type { NewRun, RunRecord } from "../store/store.js";

/** If the store is down, reads before the claim fail at once (`repository`), and later ones retry (`patient`). */
type Reads = Pick<Site, "repository" | "patient">;

/** Where a run stands on its thread. */
export interface StartingPoint {
  readonly threadLength: number | undefined;
  /** The state that the run begins from. */
  readonly base: Values;
  /** Once the run holds its thread, makes sure that nothing has been added to it meanwhile. */
  confirm(): Promise<void>;
  /** What the thread's log gains if the run leaves this state. */
  threadTexts(state: Values): string[];
  /** Present if the run is executed only to be undone, and then to end with this. */
  readonly stop?: GraphError | undefined;
}

/** What an execution needs from the store before it can run. */
export interface PreparedRun extends StartingPoint, Pick<StoredRun, "index" | "patches"> {
  readonly run: WrittenRun;
  readonly input: unknown;
  /** The encoded entries that begin this execution's first commit: a new run's header, or a claim. */
  readonly texts: readonly string[];
  /** Replaces `texts` if the first commit lacks the step at `START`, which would have stored the input. */
  readonly textsWithInput?: (() => string[]) | undefined;
}

/** A prepared run, and the entries to replay. They are apart, so that the entries need not be kept while it runs. */
export interface Preparation extends Pick<StoredRun, "pages"> {
  readonly prepared: PreparedRun;
}

export async function prepareNew(
  site: Reads,
  identity: Omit<NewRun, "status">,
  header: RunEntry,
  first: Pick<PreparedRun, "input" | "texts" | "textsWithInput">,
): Promise<Preparation> {
  const index = new JournalIndex();
  index.add(header);
  const start = await startingPoint(site, identity, index);
  // A run that began from an outdated state could never go on, so it is deleted.
  const confirm = () =>
    start.confirm().catch(async (error: GraphError) => {
      if (error.code === "THREAD_BUSY") await site.patient.store.delete(identity.runId);
      throw error;
    });
  const run = { ...identity, status: "running", length: 0, fence: 0 } as const;
  const prepared = { ...start, ...first, confirm, run, index, patches: new WritePatches() };
  return { prepared, pages: () => [] };
}

/** `added` are the entries that a resume brings, each with its text. */
export async function prepareStored(
  site: Reads,
  { record, index, patches, pages }: StoredRun,
  added: readonly (readonly [Entry, string])[] = [],
): Promise<Preparation> {
  const start = await startingPoint(site, record, index);
  // Nothing can be added to a thread that the run has held all along.
  const confirm = hasEnded(record) ? start.confirm : async () => {};
  const texts = [...added.map(([, text]) => text), encode({ type: "claim", at: Date.now() })];
  for (const [entry] of added) index.add(entry);
  async function* allPages() {
    yield* pages();
    yield added.map(([entry]) => entry);
  }
  const { input } = index.header;
  // Its parent has been told of its end, so it only finishes its compensations.
  const isLeftBehind = record.parent !== undefined && !record.detached && index.isLeftUndone;
  const stop = isLeftBehind ? cancelledByOwner(record.runId, false) : start.stop;
  return {
    prepared: { ...start, stop, confirm, run: record, input, index, patches, texts },
    pages: allPages,
  };
}

export async function startingPoint(
  { repository, patient }: Reads,
  { runId, threadId }: Pick<RunRecord, "runId" | "threadId">,
  index: JournalIndex,
): Promise<StartingPoint> {
  const { threads } = repository;
  const { rewindTo, rewindPatch } = index.header;
  const from = frozen(index.header.from);
  if (threadId === null) {
    return {
      threadLength: undefined,
      base: from ?? {},
      confirm: async () => {},
      threadTexts: () => [],
    };
  }
  const thread = await repository.threadOf(runId, threadId, index);
  // A run whose compensation has failed can be undone further after its thread has moved on.
  const { threadLength = thread.length } = index;
  const hasMovedOn = threadLength !== thread.length;
  const start = rewindTo ?? (hasMovedOn ? threadLength : undefined);
  const base =
    from ??
    patched((start === undefined ? thread : await threads.at(threadId, start)).state, rewindPatch);
  if (hasMovedOn) {
    const stop = threadMovedOn(threadId, runId);
    return { threadLength, base, confirm: async () => {}, threadTexts: () => [], stop };
  }
  return {
    threadLength: thread.length,
    base,
    async confirm() {
      if ((await patient.threads.latest(threadId)).version !== thread.version)
        throw threadMovedOn(threadId, runId);
    },
    // Fields of the thread that this graph does not declare stay in it.
    threadTexts: (final) => threads.nextEntry(thread, { ...base, ...final }, runId),
  };
}
