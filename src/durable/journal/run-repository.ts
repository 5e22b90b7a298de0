import { firstValueFrom, timer } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { damaged, threadBusy, threadMovedOn, unknownRun } from "../errors.js";
import { decode } from "../format/codec.js";
import type { EndEntry, Entry, InboxMessage } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { withOwnInstances } from "../format/instances.js";
import { decodeAll } from "../format/parts.js";
import { applyPatches, type Patch } from "../format/patch.js";
import { reviveError } from "../format/stored-error.js";
import { WritePatches } from "../format/write-patches.js";
import { withCodedFailures, type Around } from "../store/store-failure.js";
import type { NewRun, Page, RunRecord, Store } from "../store/store.js";
import { announcing, feedOf, type Feed } from "./feed.js";
import { filing } from "./filing.js";
import { JournalIndex, type OpenWaits } from "./journal-index.js";
import { Threads, type ThreadState } from "./threads.js";

/** How a run paused or ended. A run that fails or is cancelled rejects instead. */
export type Outcome<State = Values> =
  | { readonly runId: string; readonly status: "done"; readonly state: State }
  | ({ readonly runId: string; readonly status: "paused"; readonly state: State } & OpenWaits);

/** A run as it was read at one moment. */
export interface StoredRun {
  readonly record: RunRecord;
  readonly index: JournalIndex;
  /** Has seen every entry, so that the next one can be packed. */
  readonly patches: WritePatches;
  /** The entries, a page at a time. A journal of more than `KEPT_BYTES` is read again each time. */
  pages(): AsyncIterable<readonly Entry[]> | Iterable<readonly Entry[]>;
}

/** The most of a journal that is decoded or replayed without yielding to the event loop. */
const PAGE: Page = { entries: 2000, bytes: 4 * 2 ** 20 };
/** A journal with this much text or less stays in memory for its replay, which then need not read it again. */
const KEPT_BYTES = 2 * PAGE.bytes;

/** Entries as they are stored, with their writes still patched, and the length of their texts. */
interface PackedPage {
  readonly entries: readonly Entry[];
  readonly bytes: number;
}

/** What can be done with stored runs without their graph. */
export class RunRepository {
  /** Rejects only with a `GraphError`. */
  readonly store: Store;
  readonly threads: Threads;
  readonly feed: Feed;

  constructor(store: Store, like?: RunRepository) {
    this.feed = like?.feed ?? feedOf(store);
    this.store = like
      ? store
      : announcing(filing(withCodedFailures("The store", store)), this.feed);
    this.threads = new Threads(this.store, like?.threads);
  }

  /** The same repository, with each call of its store made through `around`. */
  through(around: Around): RunRepository {
    return new RunRepository(withCodedFailures("The store", this.store, around), this);
  }

  /** As the store's, but a create whose reply was lost counts as made, if the store can say so. */
  create(run: NewRun, entries: readonly string[]): ReturnType<Store["create"]> {
    return this.store.create(run, entries).catch(async (error: unknown) => {
      const record = await this.store.get(run.runId).catch(() => undefined);
      if (record?.token === run.token) return "ok" as const;
      throw error;
    });
  }

  async record(runId: string): Promise<RunRecord> {
    const record = await this.store.get(runId);
    if (record) return record;
    throw unknownRun(runId);
  }

  /** A run's record as it is now. Throws if the run is gone, also if another has taken its id. */
  async reread({ runId, token }: RunRecord): Promise<RunRecord> {
    const record = await this.record(runId);
    if (record.token === token) return record;
    throw unknownRun(runId);
  }

  async load(runId: string): Promise<StoredRun> {
    return this.read(await this.record(runId));
  }

  async read(record: RunRecord): Promise<StoredRun> {
    const index = new JournalIndex();
    const patches = new WritePatches();
    const kept: PackedPage[] = [];
    let bytes = 0;
    let last: Entry[] = [];
    for await (const page of this.packedPages(record)) {
      last = unpack(page, patches);
      for (const entry of last) index.add(entry);
      bytes += page.bytes;
      if (bytes <= KEPT_BYTES) kept.push(page);
      else kept.length = 0;
    }
    checkAgreement(record, index, last.at(-1));
    const pages = () => {
      if (last.length === record.length) return [last];
      return unpackAll(kept.length > 0 ? oneByOne(kept) : this.packedPages(record));
    };
    return { record, index, patches, pages };
  }

  /**
   * The next entries from a position on, and none past the record's length, so that they agree with
   * its status. `patches` has read those before that position.
   */
  async page(record: RunRecord, from: number, patches: WritePatches): Promise<Entry[]> {
    return unpack(await this.packedPage(record, from), patches);
  }

  pages(record: RunRecord): AsyncGenerator<Entry[]> {
    return unpackAll(this.packedPages(record));
  }

  /** The messages of a run's inbox from a position up to the record's length of it. */
  async inbox(record: RunRecord, from: number): Promise<InboxMessage[]> {
    const { runId, inbox } = record;
    if (!inbox || inbox.length <= from) return [];
    const where = (at: number) => `Message ${from + at} of run ${quote(runId)}`;
    return this.ofRun(record, async () => {
      const texts = (await this.store.readInbox(runId, from)).slice(0, inbox.length - from);
      if (texts.length < inbox.length - from) throw damaged(where(texts.length));
      return texts.map((text, at) => decode<InboxMessage>(text, () => where(at)));
    });
  }

  /** The state that a run began from, before its input. */
  async baseOf({ record, index }: Pick<StoredRun, "record" | "index">): Promise<Values> {
    const { from, rewindPatch } = index.header;
    const length = from ? undefined : startOf(index);
    const before =
      length === undefined ? undefined : await this.threadAt(record, length, rewindPatch);
    return withOwnInstances(before ?? frozen(from ?? {}));
  }

  /** The state that a run's thread had at a length of its log, with a patch on top. */
  async threadAt(record: RunRecord, length: number, patch?: Patch): Promise<Values | undefined> {
    const { threadId } = record;
    if (threadId === null) return undefined;
    return this.ofRun(record, async () =>
      patched((await this.threads.at(threadId, length)).state, patch),
    );
  }

  /** A run's thread as it is. Throws if it has changed since the run began, unless the run is being undone. */
  async threadOf(runId: string, threadId: string, index: JournalIndex): Promise<ThreadState> {
    const thread = await this.threads.latest(threadId);
    const hasMovedOn = (index.threadLength ?? thread.length) !== thread.length;
    if (!hasMovedOn || index.isLeftUndone) return thread;
    throw threadMovedOn(threadId, runId);
  }

  /** The outcome of a run that is at rest. Throws the error of one that failed or was cancelled. */
  async outcomeOf(run: StoredRun): Promise<Outcome> {
    const { record, index } = run;
    const { runId } = record;
    const state = stateAfter(await this.baseOf(run), index.ends);
    const end = index.ends.at(-1)!;
    if (end.status === "done") return { runId, status: "done", state };
    if (end.status !== "paused") throw errorOf(end, runId, state);
    return { runId, status: "paused", state, ...index.describe(index.pausedOn) };
  }

  /** The id of the run that holds a thread. */
  async holderOf(threadId: string): Promise<string | undefined> {
    return (await this.store.getThread(threadId))?.heldBy ?? undefined;
  }

  /** A thread's newest run. For a turn that has joined a run, that run. */
  async lastRunOf(threadId: string): Promise<RunRecord | undefined> {
    const [last] = await this.store.list({ threadId, order: "newest", limit: 1 });
    return last?.joined === undefined ? last : this.store.get(last.joined);
  }

  /** The run that has a turn's input: the one that it has joined, or else itself. */
  async takerOf(record: RunRecord): Promise<RunRecord> {
    return record.joined === undefined ? record : this.record(record.joined);
  }

  /** As `load`, but for a turn that has joined a run it gives that run. */
  async loadTaker(runId: string): Promise<StoredRun> {
    return this.read(await this.takerOf(await this.record(runId)));
  }

  async threadBusy(threadId: string): Promise<GraphError> {
    return threadBusy(threadId, await this.holderOf(threadId));
  }

  private async *packedPages(record: RunRecord): AsyncGenerator<PackedPage> {
    for (let from = 0; from < record.length;) {
      if (from > 0) await yieldToEventLoop();
      const page = await this.packedPage(record, from);
      from += page.entries.length;
      yield page;
    }
  }

  private packedPage(record: RunRecord, from: number): Promise<PackedPage> {
    const { runId, length } = record;
    const where = (position: number) => `Entry ${position} of run ${quote(runId)}`;
    const read = (first: number, to: number, bytes = Number.MAX_SAFE_INTEGER) =>
      this.store.read(runId, first, { entries: to - first, bytes });
    return this.ofRun(record, async () => {
      const texts = await read(from, Math.min(length, from + PAGE.entries), PAGE.bytes);
      if (texts.length === 0) throw damaged(where(from));
      const entries = await decodeAll<Entry>(texts, from, { where, read });
      const first = entries.find(({ type }) => type !== "part");
      if (from === 0 && first && first.type !== "run") throw damaged(where(0));
      return { entries, bytes: texts.reduce((sum, text) => sum + text.length, 0) };
    });
  }

  /** A store reads by id alone, and another run may take the id. So this checks the token after the read. */
  private async ofRun<T>(record: RunRecord, read: () => Promise<T>): Promise<T> {
    try {
      return await read();
    } finally {
      await this.reread(record);
    }
  }
}

/** A store may answer at once, which would keep timers and I/O waiting for a whole journal. */
export const yieldToEventLoop = (): Promise<unknown> => firstValueFrom(timer(0));

const unpack = ({ entries }: PackedPage, patches: WritePatches): Entry[] =>
  entries.map((entry) => patches.unpack(entry));

async function* unpackAll(pages: AsyncIterable<PackedPage>): AsyncGenerator<Entry[]> {
  const patches = new WritePatches();
  for await (const page of pages) yield unpack(page, patches);
}

async function* oneByOne(pages: readonly PackedPage[]): AsyncGenerator<PackedPage> {
  for (const [at, page] of pages.entries()) {
    if (at > 0) await yieldToEventLoop();
    yield page;
  }
}

/** For what needs all of a journal at once. */
export async function allEntries(run: StoredRun): Promise<Entry[]> {
  const pages: (readonly Entry[])[] = [];
  for await (const page of run.pages()) pages.push(page);
  return pages.flat();
}

/** The length that a thread's log had at the state from which a run starts, if that is known yet. */
export const startOf = ({ header, threadLength }: JournalIndex): number | undefined =>
  header.rewindTo ?? threadLength;

/** A run is at rest exactly when its journal has ended, and with the same status. */
export function checkAgreement(
  { runId, status }: RunRecord,
  { header, lastHandover }: JournalIndex,
  last: Entry | undefined,
): void {
  if (!header) throw damaged(`Entry 0 of run ${quote(runId)}`);
  // The owner that has claimed a paused run may not have written anything yet.
  const isJustClaimed = status === "running" && last?.type === "end" && last.status === "paused";
  const agrees =
    status === "running" || status === "queued"
      ? last?.type !== "end" || isJustClaimed
      : lastHandover?.type === "end" && lastHandover.status === status;
  if (!agrees)
    throw damaged(`The record of run ${quote(runId)}, whose status is not its journal's,`);
}

export const patched = (state: Values, patch: Patch | undefined): Values =>
  patch ? frozen(applyPatches(state, [patch]) as Values) : state;

export const stateAfter = (base: Values, ends: readonly EndEntry[]): Values =>
  frozen(
    applyPatches(
      base,
      ends.map(({ patch }) => patch),
    ) as Values,
  );

export const errorOf = (
  { error }: EndEntry,
  runId: string,
  state: Values,
): GraphError | undefined =>
  error && Object.assign(reviveError(error) as GraphError, { runId, state });
