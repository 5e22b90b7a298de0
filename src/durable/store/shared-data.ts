// What a store keeps beside runs and threads: memories, files and schedules.
// What a commit holds is an alias, which the compiler can spell out in a user's declarations.

/** Names one memory: that of a `defineMemory`, for one key. */
export type MemoryId = {
  readonly name: string;
  readonly key: string;
};

export type MemoryWrite = MemoryId & {
  readonly entry: string;
  /**
   * Makes the write conditional: it is refused unless the memory's `revision` is `expect`, which is
   * null for none, and it leaves that `next`. Other writes neither check nor change the revision.
   */
  readonly revision?: { readonly expect: string | null; readonly next: string } | undefined;
};

/** A memory's entries, oldest first. */
export interface MemoryLog {
  /** Random text that tells it from a deleted memory of the same id. */
  readonly token: string;
  /** The number of entries that have ever been added. */
  readonly length: number;
  /** The last of those. The first may stand for all that came before it. */
  readonly entries: readonly string[];
  /** What its latest conditional write has left, if it has had one. */
  readonly revision?: string;
}

/** One entry that takes the place of all up to `length`, of the log with this token. */
export interface MemoryFold
  extends Omit<MemoryWrite, "revision">, Pick<MemoryLog, "token" | "length"> {}

/** A file that entries name by its hash. Files with one hash are taken to have the same bytes. */
export type StoredFile = {
  readonly hash: string;
  readonly bytes: Uint8Array;
};

/** Whose files: a thread shares its own with its runs. A run on no thread has its own. */
export type FileOwner = { readonly threadId: string } | { readonly runId: string };

export interface StoredSchedule {
  /** Whose it is: opaque text, of at most 520 UTF-16 units. */
  readonly scope: string;
  readonly name: string;
  readonly text: string;
  /** When it is next to be looked at, in epoch milliseconds. */
  readonly dueAt: number;
}

export interface ScheduleWrite extends Pick<StoredSchedule, "scope" | "name"> {
  /** Its present `text`, or null if there must be no such schedule. */
  readonly expect: string | null;
  /** Null removes it. */
  readonly next: Pick<StoredSchedule, "text" | "dueAt"> | null;
}

export interface SharedData {
  /** Nothing if it has no entry. All that it gives was there at one moment. */
  readMemory(memory: MemoryId): Promise<MemoryLog | undefined>;
  addToMemory(write: MemoryWrite): Promise<"ok" | "memory-changed">;
  /** Does nothing if the token is another, or unless the log has two or more entries up to `length`. */
  foldMemory(fold: MemoryFold): Promise<void>;
  /** False if it had no entry. */
  deleteMemory(memory: MemoryId): Promise<boolean>;

  /** Nothing unless the owner has the file. A run that is on a thread has none of its own. */
  readFile(owner: FileOwner, hash: string): Promise<Uint8Array | undefined>;

  /** A scope's schedules in any order: all, or those whose `dueAt` is `dueBy` or earlier. */
  schedules(scope: string, dueBy?: number): Promise<StoredSchedule[]>;
  writeSchedule(write: ScheduleWrite): Promise<"ok" | "conflict">;
}
