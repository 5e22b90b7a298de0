import { quote } from "../../shared/wording.js";
import { damaged } from "../errors.js";
import { isJsonText } from "../format/codec.js";
import type { ThreadEntry } from "../format/entries.js";
import { decodeAll, type Source } from "../format/parts.js";
import type { Store } from "../store/store.js";
import { CHECKPOINT_EVERY, type Placed } from "./checkpoints.js";

const range = (from: number, to: number): number[] =>
  Array.from({ length: to - from }, (_, at) => from + at);

/** One reading of a thread's log. It asks the store only for the entries that are wanted. */
export class ThreadLog implements Source {
  private readonly texts = new Map<number, string>();

  constructor(
    private readonly store: Store,
    private readonly threadId: string,
  ) {}

  where(position: number): string {
    return `Entry ${position} of thread ${quote(this.threadId)}`;
  }

  /** The text at a position, if it has been fetched. */
  text(position: number): string | undefined {
    return this.texts.get(position);
  }

  /** Whether all that has been fetched is JSON. */
  get isJson(): boolean {
    return [...this.texts.values()].every(isJsonText);
  }

  /** Fetches all from a position on, and gives the log's length. */
  async fetchFrom(from: number): Promise<number> {
    const texts = await this.store.readThread(this.threadId, from);
    texts.forEach((text, at) => this.texts.set(from + at, text));
    return texts.length > 0 || from === 0 ? from + texts.length : this.fetchRecent(from);
  }

  /** Fetches the latest entries, and gives the log's length. It is known to be at most `atMost`. */
  async fetchRecent(atMost = Infinity): Promise<number> {
    const { store, threadId } = this;
    const length = (await store.getThread(threadId))?.length ?? 0;
    return this.fetchFrom(Math.max(Math.min(length, atMost) - CHECKPOINT_EVERY, 0));
  }

  /** Fetches the entries at these positions, which ascend, if the log has them all. */
  async fetch(positions: readonly number[]): Promise<void> {
    const missing = positions.filter((position) => !this.texts.has(position));
    if (missing.length === 0) return;
    const texts = await this.store.readThreadAt(this.threadId, missing);
    if (texts.length === missing.length)
      texts.forEach((text, at) => this.texts.set(missing[at]!, text));
  }

  async read(from: number, to: number): Promise<string[]> {
    const positions = range(from, to);
    await this.fetch(positions);
    return positions.map((position) => {
      const text = this.texts.get(position);
      if (text === undefined) throw damaged(`The log of thread ${quote(this.threadId)}`);
      return text;
    });
  }

  /** Nothing for a part of a later entry, or of one that was never finished. */
  async entry(position: number): Promise<ThreadEntry | undefined> {
    const texts = await this.read(position, position + 1);
    const [entry] = await decodeAll<ThreadEntry>(texts, position, this);
    return "type" in entry! ? undefined : entry;
  }

  /** The entries before `to` with their positions, from the last checkpoint on, or else from `from`. */
  async sinceCheckpoint(from: number, to: number): Promise<Placed[]> {
    const entries: Placed[] = [];
    for (let position = to - 1; position >= from; position--) {
      if (!this.texts.has(position)) {
        // A log of format 1 has no checkpoint, so each read goes twice as far back as the last.
        const count = Math.max(CHECKPOINT_EVERY, to - position);
        await this.read(Math.max(position + 1 - count, from), position + 1);
      }
      const entry = await this.entry(position);
      if (entry) entries.push([position, entry]);
      if (entry?.checkpoint) break;
    }
    return entries.reverse();
  }
}
