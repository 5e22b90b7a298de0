import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { decode } from "../format/codec.js";
import type { ThreadEntry } from "../format/entries.js";
import { damaged } from "../errors.js";
import { frozen } from "../format/frozen.js";
import { applyPatch } from "../format/patch.js";
import type { Store } from "../store/store.js";

/** A thread's state after the first `length` entries of its log. */
interface ThreadState {
  readonly length: number;
  readonly state: Values;
}

interface Cached extends ThreadState {
  readonly lastEntry: string | undefined;
}

const NEW_THREAD: Cached = { length: 0, state: Object.freeze({}), lastEntry: undefined };
const CACHED_THREADS = 100;

/** Reads threads' states. It remembers the latest few, so that a chat reads only what is new. */
export class Threads {
  private readonly cache = new Map<string, Cached>();

  constructor(private readonly store: Store) {}

  async latest(threadId: string): Promise<ThreadState> {
    let known = this.cache.get(threadId) ?? NEW_THREAD;
    let texts = await this.store.readThread(threadId, Math.max(known.length - 1, 0));
    // The entry that it ended on is read again, since the thread may have been deleted meanwhile.
    if (known.length > 0 && texts.shift() !== known.lastEntry) {
      known = NEW_THREAD;
      texts = await this.store.readThread(threadId, 0);
    }
    const latest = advance(threadId, known, texts);
    this.cache.delete(threadId);
    this.cache.set(threadId, latest);
    if (this.cache.size > CACHED_THREADS) this.cache.delete(this.cache.keys().next().value!);
    return latest;
  }

  async at(threadId: string, length: number): Promise<ThreadState> {
    const latest = await this.latest(threadId);
    if (latest.length === length) return latest;
    if (latest.length < length) throw damaged(`The log of thread ${quote(threadId)}`);
    const texts = await this.store.readThread(threadId, 0);
    return advance(threadId, NEW_THREAD, texts.slice(0, length));
  }
}

function advance(threadId: string, known: Cached, texts: readonly string[]): Cached {
  const state = texts.reduce<unknown>((before, text, at) => {
    const where = () => `Entry ${known.length + at} of thread ${quote(threadId)}`;
    return applyPatch(before, decode<ThreadEntry>(text, where).patch);
  }, known.state);
  return {
    length: known.length + texts.length,
    state: frozen(state as Values),
    lastEntry: texts.at(-1) ?? known.lastEntry,
  };
}
