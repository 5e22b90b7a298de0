import { v4 as uuid } from "uuid";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { madeFrom } from "../../state/passed.js";
import { damaged } from "../errors.js";
import { checksumOf } from "../format/codec.js";
import { diff } from "../format/diff.js";
import { encodeChecked, encodeCheckedInParts } from "../format/encode-checked.js";
import { defined, type ThreadEntry } from "../format/entries.js";
import { notePlainData } from "../format/instances.js";
import type { Store } from "../store/store.js";
import { cacheSection, sizeOf, type Cache } from "./cache.js";
import {
  CHECKPOINT_EVERY,
  NO_STATE,
  baseFor,
  extended,
  nextLevel,
  positionsOf,
  stateOf,
  stateWith,
  type Chain,
  type Placed,
} from "./checkpoints.js";
import { ThreadLog } from "./thread-log.js";

/** A thread's state after the first `length` entries of its log. */
export interface ThreadState {
  readonly length: number;
  /** With the parts of an unfinished entry after those: the fence for `Store.writeThread`. */
  readonly storedLength: number;
  /** The same in two readings only if the log has not grown, and was not deleted or replaced. */
  readonly version: string;
  /** Later readings share its parts, so a Map, Set, Date or buffer in it must not be changed. */
  readonly state: Values;
  readonly log: string | undefined;
  readonly chain: Chain;
  /** Whether every entry that it was made from is JSON. */
  readonly isJson: boolean;
  /** About how much memory the state and the chain hold. */
  readonly bytes: number;
}

const NEW_THREAD: ThreadState = {
  length: 0,
  storedLength: 0,
  version: "",
  state: NO_STATE,
  log: undefined,
  chain: [],
  isJson: true,
  bytes: 0,
};

/** Reads threads' states. It remembers the latest, so that a chat reads only what is new. */
export class Threads {
  private readonly cache: Cache<ThreadState>;

  /** With `like`, the two share one cache. */
  constructor(
    private readonly store: Store,
    like?: Threads,
  ) {
    this.cache = like?.cache ?? cacheSection(({ bytes }) => bytes);
  }

  async latest(threadId: string): Promise<ThreadState> {
    const latest = await this.reading(threadId, async (log, cached) => {
      const end = await (cached.length > 0 ? log.fetchFrom(cached.length - 1) : log.fetchRecent());
      return advance(log, isStillIn(log, cached) ? cached : NEW_THREAD, end);
    });
    // Any client can ask for threads that do not exist, and those would push real ones out.
    if (latest.length > 0 || this.cache.get(threadId)) this.cache.set(threadId, latest);
    return latest;
  }

  /** The state at a `length` that the thread has had. */
  at(threadId: string, length: number): Promise<ThreadState> {
    return this.reading(threadId, async (log, cached) => {
      if (cached.length === length && length > 0) await log.fetch([length - 1]);
      const state = await advance(log, isStillIn(log, cached) ? cached : NEW_THREAD, length);
      if (state.length !== length) throw damaged(log.where(length - 1));
      return state;
    });
  }

  /**
   * The entry that takes a thread from its latest state to a new one. It is one text, unless it is
   * very large: then they are added in order, and the thread changes with the last.
   */
  nextEntry(latest: ThreadState, state: Values, runId?: string): string[] {
    const entryOf = () => {
      const { chain, storedLength, log = newLogId() } = latest;
      const isDue = storedLength - (positionsOf(chain).at(-1) ?? -1) >= CHECKPOINT_EVERY;
      const level = nextLevel(chain);
      const base = baseFor(chain, level);
      return defined<ThreadEntry>({
        runId,
        at: Date.now(),
        log,
        patch: diff(isDue ? stateOf(base) : latest.state, state),
        checkpoint: isDue ? { level, chain: positionsOf(base) } : undefined,
      });
    };
    return encodeCheckedInParts(entryOf, Infinity, () => ownerOf(state));
  }

  /** The entry of a log that starts anew. It is always one text, so that it can replace a log at once. */
  firstEntry(state: Values): string {
    const entry: ThreadEntry = { at: Date.now(), log: newLogId(), patch: { set: state } };
    return encodeChecked(entry, Infinity, () => ownerOf(state));
  }

  /** A log that is replaced between two reads looks damaged, so such a log is read once more. */
  private async reading(
    threadId: string,
    read: (log: ThreadLog, cached: ThreadState) => Promise<ThreadState>,
  ): Promise<ThreadState> {
    try {
      return await read(
        new ThreadLog(this.store, threadId),
        this.cache.get(threadId) ?? NEW_THREAD,
      );
    } catch (error) {
      if ((error as GraphError).code !== "DAMAGED_JOURNAL") throw error;
      return read(new ThreadLog(this.store, threadId), NEW_THREAD);
    }
  }
}

/** A small change is added to the known size, so that a turn need not count the whole conversation. */
function bytesAfter(known: ThreadState, entries: readonly Placed[], state: Values, chain: Chain) {
  const added = known.length > 0 && chain === known.chain ? sizeOf(entries) : Infinity;
  if (added < known.bytes / 8) return known.bytes + added;
  // The states of a chain share most of their parts with the latest.
  return Math.max(sizeOf(state), ...chain.map((tier) => sizeOf(tier.state)));
}

const newLogId = (): string => uuid().slice(0, 8);

const ownerOf = (state: Values) => ({ what: "The thread's state", parts: Object.entries(state) });

const versionAt = (log: ThreadLog, length: number): string =>
  `${length}:${checksumOf(log.text(length - 1) ?? "")}`;

/** Whether the entry that a state ended on has been read again, and is the same. */
const isStillIn = (log: ThreadLog, { length, version }: ThreadState): boolean =>
  versionAt(log, length) === version;

async function advance(log: ThreadLog, known: ThreadState, end: number): Promise<ThreadState> {
  const entries = await log.sinceCheckpoint(known.length, end);
  if (entries.length === 0) return { ...known, storedLength: end };
  let { state, chain, log: logId } = known;
  for (const [position, entry] of entries) {
    if (logId !== undefined && entry.log !== logId) throw damaged(log.where(position));
    logId = entry.log;
  }
  const length = entries.at(-1)![0] + 1;
  if (entries[0]![1].checkpoint) {
    chain = await chainTo(log, chain, entries.shift()!);
    state = stateOf(chain);
  }
  state = stateWith(state, entries);
  for (const [name, value] of Object.entries(state)) madeFrom(known.state[name], value);
  const isJson = known.isJson && log.isJson;
  if (isJson) notePlainData(state);
  const version = versionAt(log, length);
  const bytes = bytesAfter(known, entries, state, chain);
  return { length, storedLength: end, version, state, log: logId, chain, isJson, bytes };
}

/** The chain that ends on a checkpoint. What it builds on is read, unless that is known. */
async function chainTo(log: ThreadLog, known: Chain, last: Placed): Promise<Chain> {
  const [, { checkpoint, log: logId }] = last;
  const { level, chain: positions } = checkpoint!;
  const base = baseFor(known, level);
  if (positionsOf(base).join() === positions.join()) return extended(base, [last]);

  await log.fetch(positions);
  const earlier: Placed[] = [];
  for (const position of positions) {
    const entry = await log.entry(position);
    if (!entry?.checkpoint || entry.log !== logId) throw damaged(log.where(position));
    earlier.push([position, entry]);
  }
  return extended([], [...earlier, last]);
}
