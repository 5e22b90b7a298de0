import { LRUCache } from "lru-cache";
import { noop } from "rxjs";
import { v4 as uuid } from "uuid";
import type { MemoryChange } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import { latestShapes, memoryId, memoryText, type MemoryRef } from "../../state/define-memory.js";
import type { Shape } from "../../state/define-state.js";
import { condense, type Condensed, type KindedWrite } from "../../state/memory-writes.js";
import { decode } from "../format/codec.js";
import { encodeChecked } from "../format/encode-checked.js";
import { frozen } from "../format/frozen.js";
import type { MemoryId, MemoryLog, MemoryWrite } from "../store/shared-data.js";
import type { Store } from "../store/store.js";
import type { Feed } from "./feed.js";

const MAX_MEMORY_BYTES = 2 ** 20;
/** Whoever finds a log this long folds it into one entry, so a read never costs more than a few. */
const FOLD_AT = 16;

/** A memory with the fields that it is to be folded by, if they are known. */
type Target = MemoryId & { readonly shape: Shape | undefined };

/** What this process has lately done with a memory. */
interface Activity {
  /** A read that is under way, which the checks of parallel steps share. */
  reading?: Promise<MemoryLog | undefined> | undefined;
  /** The entries that it has added since it last read the log. */
  added: number;
  isTidying?: boolean;
  /** Resolves when the conditional writes that it has begun have ended. */
  lastWrite?: Promise<unknown>;
}

/** Whether a change counts only if no other such came first: a reducer may refuse it after that. */
export const isConditional = ({ writes }: MemoryChange): boolean =>
  writes.some(({ of }) => of === "reducer");

/** The logs of memories. Writers only ever add to one, so none can overwrite another. */
export class MemoryLogs {
  private readonly activities = new LRUCache<string, Activity>({ max: 1000 });

  constructor(
    private readonly store: Store,
    private readonly feed: Feed,
    private readonly report: (error: GraphError) => void,
  ) {}

  /** A log's writes, and after them `own`, condensed. */
  async open(
    memory: MemoryRef,
    log: MemoryLog | undefined,
    own: readonly KindedWrite[] = [],
  ): Promise<Condensed> {
    const stored = condensed(memory, log);
    // A reducer that throws may be the fault of this deploy, so a mere reader drops nothing.
    if (isLong(log) && stored.refused.size === 0) await this.fold(memory, log, stored);
    return own.length > 0 ? condense([...stored.writes, ...own], memory.shape) : stored;
  }

  /** The entry for a change. Throws a `BadWrite` if a reducer refuses it, or a `GraphError`. */
  async entryFor(change: MemoryChange): Promise<MemoryWrite> {
    const { name, key, writes } = change;
    const entry = textOf(change, writes);
    const log = await this.readShared(change);
    const length = (log?.entries ?? []).reduce((all, text) => all + text.length, entry.length);
    // No UTF-16 unit takes more than three bytes.
    const mayBeFull = length * 3 > MAX_MEMORY_BYTES;
    if (mayBeFull || isLong(log) || isConditional(change)) {
      const shape = change.shape ?? latestShapes().get(name);
      const before = condensed({ name, key, shape }, log);
      const after = condense([...before.writes, ...writes], shape);
      const [refusal] = after.refused.values();
      if (refusal) throw refusal;
      checkSize(change, before, after);
      // Fields that were found by name alone may be another program's, so they rewrite nothing.
      if (isLong(log) && change.shape) await this.fold(change, log, before);
    }
    if (!isConditional(change)) return { name, key, entry };
    return { name, key, entry, revision: { expect: log?.revision ?? null, next: uuid() } };
  }

  /** Runs this process's conditional writes to a memory one at a time, since each would refuse all the others. */
  oneAtATime<T>(changes: readonly MemoryChange[], write: () => Promise<T>): Promise<T> {
    const activities = changes.filter(isConditional).map((change) => this.activityOf(change));
    const writing = Promise.all(activities.map(({ lastWrite }) => lastWrite)).then(write);
    const ended = writing.then(noop, noop);
    for (const activity of activities) activity.lastWrite = ended;
    return writing;
  }

  /** Call when a change is stored. The steps of a wide fan-out all find the log short, so this folds it after them. */
  added(memory: Target): void {
    const activity = this.activityOf(memory);
    this.feed.memories.publish(memoryId(memory), "changed");
    activity.added++;
    if (activity.added >= FOLD_AT && !activity.isTidying) void this.tidy(memory, activity);
  }

  private async tidy(memory: Target, activity: Activity): Promise<void> {
    activity.isTidying = true;
    try {
      while (activity.added >= FOLD_AT) {
        activity.added = 0;
        const log = await this.store.readMemory(idOf(memory));
        if (isLong(log)) await this.fold(memory, log, condensed(memory, log));
      }
    } catch {
      // The next reader or writer meets the same error, and can report it.
    } finally {
      activity.isTidying = false;
    }
  }

  private readShared(memory: Target): Promise<MemoryLog | undefined> {
    const activity = this.activityOf(memory);
    if (activity.reading) return activity.reading;
    const { added } = activity;
    activity.reading = this.store
      .readMemory(idOf(memory))
      .then((log) => {
        if (isLong(log)) activity.added = Math.max(0, activity.added - added);
        return log;
      })
      .finally(() => (activity.reading = undefined));
    return activity.reading;
  }

  private async fold(memory: Target, log: MemoryLog, { writes, refused }: Condensed) {
    if (folded.has(log)) return;
    folded.add(log);
    const { token, length } = log;
    try {
      await this.store.foldMemory({
        ...idOf(memory),
        token,
        length,
        entry: textOf(memory, writes),
      });
    } catch {
      // It only saves work, and the next to find the log long tries again.
      return;
    }
    for (const { message, cause } of refused.values()) {
      const why = `A write to ${memoryText(memory)} does not count, since its reducer now refuses it: ${message}`;
      this.report(new GraphError("INVALID_UPDATE", why, { cause }));
    }
  }

  private activityOf(memory: MemoryId): Activity {
    const id = memoryId(memory);
    if (!this.activities.has(id)) this.activities.set(id, { added: 0 });
    return this.activities.get(id)!;
  }
}

/** The reads that have been folded, so that the steps which shared one fold it only once. */
const folded = new WeakSet<MemoryLog>();

export const idOf = ({ name, key }: MemoryId): MemoryId => ({ name, key });

const isLong = (log: MemoryLog | undefined): log is MemoryLog =>
  log !== undefined && log.entries.length >= FOLD_AT;

function condensed(memory: Target, log: MemoryLog | undefined): Condensed {
  const where = () => `An entry of ${memoryText(memory)}`;
  const writes = (log?.entries ?? []).flatMap(
    (text) => frozen(decode<{ writes: KindedWrite[] }>(text, where)).writes,
  );
  return condense(writes, memory.shape);
}

const textOf = (memory: MemoryId, writes: readonly KindedWrite[]): string =>
  encodeChecked({ writes }, Infinity, () => ({
    what: `What was written to ${memoryText(memory)}`,
    parts: writes.map(({ name, value }) => [name, value] as const),
  }));

/** A memory that writers have overfilled together can still be made smaller. */
function checkSize(memory: MemoryId, before: Condensed, after: Condensed): void {
  const bytesOf = ({ writes }: Condensed) =>
    new TextEncoder().encode(textOf(memory, writes)).length;
  const bytes = bytesOf(after);
  if (bytes <= MAX_MEMORY_BYTES || bytes <= bytesOf(before)) return;
  const message =
    `A write would make ${memoryText(memory)} ${bytes} bytes, and a memory holds ${MAX_MEMORY_BYTES}. ` +
    "Shorten a field with replace(), or spread the data over more keys.";
  throw new GraphError("LIMIT_EXCEEDED", message);
}
