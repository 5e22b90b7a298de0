import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { cancelled, damaged, threadBusy, unknownRun } from "../errors.js";
import { decode, encode } from "../format/codec.js";
import type { EndEntry, Entry, InboxMessage } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { withOwnInstances } from "../format/instances.js";
import { decodeAll } from "../format/parts.js";
import { applyPatches } from "../format/patch.js";
import { reviveError, storeError } from "../format/stored-error.js";
import { WritePatches } from "../format/write-patches.js";
import { withCodedFailures } from "../store/store-failure.js";
import { HOLDS_THREAD, type RunRecord, type Store } from "../store/store.js";
import { announcing, feedOf, type Feed } from "./feed.js";
import { JournalIndex, type OpenWaits } from "./journal-index.js";
import { Threads } from "./threads.js";

/** How a run paused or ended. A run that fails or is cancelled rejects instead. */
export type Outcome<State = Values> =
  | { readonly runId: string; readonly status: "done"; readonly state: State }
  | ({ readonly runId: string; readonly status: "paused"; readonly state: State } & OpenWaits);

/** A run as it was read at one moment. */
export interface StoredRun {
  readonly record: RunRecord;
  readonly entries: Entry[];
  readonly index: JournalIndex;
}

/** What can be done with stored runs without their graph. */
export class RunRepository {
  /** Rejects only with a `GraphError`. */
  readonly store: Store;
  readonly threads: Threads;
  readonly feed: Feed;

  constructor(store: Store) {
    this.feed = feedOf(store);
    this.store = announcing(withCodedFailures("The store", store), this.feed);
    this.threads = new Threads(this.store);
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
    const entries = await this.entries(record);
    for (const entry of entries) index.add(entry);
    checkAgreement(record, index, entries.at(-1));
    return { record, entries, index };
  }

  /**
   * The entries from a position up to the record's length, so that they agree with its status.
   * `patches` has read those before that position.
   */
  async entries(record: RunRecord, from = 0, patches = new WritePatches()): Promise<Entry[]> {
    const { runId, length } = record;
    const where = (position: number) => `Entry ${position} of run ${quote(runId)}`;
    const read = async (first: number, to: number) =>
      (await this.store.read(runId, first)).slice(0, to - first);
    const stored = await this.ofRun(record, async () => {
      const texts = await read(from, length);
      if (texts.length < length - from) throw damaged(where(from + texts.length));
      const entries = await decodeAll<Entry>(texts, from, { where, read });
      if (from === 0 && entries.find(({ type }) => type !== "part")?.type !== "run") {
        throw damaged(where(0));
      }
      return entries;
    });
    return stored.map((entry) => patches.unpack(entry));
  }

  /** The messages of a run's inbox from a position on. */
  async inbox(record: RunRecord, from: number): Promise<InboxMessage[]> {
    const { runId, inbox } = record;
    if (!inbox || inbox.length <= from || !this.store.readInbox) return [];
    const where = (at: number) => `Message ${from + at} of run ${quote(runId)}`;
    return this.ofRun(record, async () => {
      const texts = await this.store.readInbox!(runId, from);
      if (texts.length < inbox.length - from) throw damaged(where(texts.length));
      return texts.map((text, at) => decode<InboxMessage>(text, () => where(at)));
    });
  }

  /** The state that a run began from, before its input. */
  async baseOf({ record, index }: Omit<StoredRun, "entries">): Promise<Values> {
    const { from } = index.header;
    const before = from ? undefined : await this.threadBefore(record, index);
    return withOwnInstances(before ?? frozen(from ?? {}));
  }

  /** The state of a run's thread when the run began, if it has a thread and has begun. */
  async threadBefore(
    record: RunRecord,
    { threadLength }: JournalIndex,
  ): Promise<Values | undefined> {
    const { threadId } = record;
    if (threadId === null || threadLength === undefined) return undefined;
    return this.ofRun(record, async () => (await this.threads.at(threadId, threadLength)).state);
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

  /** Whether the run was still to finish. Whoever works on it is fenced off. */
  async cancel(record: RunRecord, expect = HOLDS_THREAD): Promise<boolean> {
    const { runId, token } = record;
    const end: EndEntry = {
      type: "end",
      at: Date.now(),
      status: "cancelled",
      error: storeError(cancelled(runId)),
    };
    const commit = { expect, token, entries: [encode(end)], status: "cancelled" } as const;
    if ((await this.store.append(runId, commit)) === "ok") return true;
    await this.reread(record);
    return false;
  }

  /** The id of the run that holds a thread. */
  async holderOf(threadId: string): Promise<string | undefined> {
    const { store } = this;
    if (store.getThread) return (await store.getThread(threadId))?.heldBy ?? undefined;
    const lists = HOLDS_THREAD.map((status) => store.list({ threadId, status, limit: 1 }));
    return (await Promise.all(lists)).flat()[0]?.runId;
  }

  async threadBusy(threadId: string): Promise<GraphError> {
    return threadBusy(threadId, await this.holderOf(threadId));
  }

  /** A store reads by id alone. So what it gave, or refused, counts only if the run is still the same. */
  private async ofRun<T>(record: RunRecord, read: () => Promise<T>): Promise<T> {
    try {
      return await read();
    } finally {
      await this.reread(record);
    }
  }
}

/** A run is at rest exactly when its journal has ended, and with the same status. */
export function checkAgreement(
  { runId, status }: RunRecord,
  { lastTurn }: JournalIndex,
  last: Entry | undefined,
): void {
  const agrees =
    status === "running" || status === "queued"
      ? last?.type !== "end"
      : lastTurn?.type === "end" && lastTurn.status === status;
  if (!agrees)
    throw damaged(`The record of run ${quote(runId)}, whose status is not its journal's,`);
}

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
