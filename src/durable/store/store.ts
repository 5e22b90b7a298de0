/** Where a stored run stands. A run whose process died stays `running` until it is resumed. */
export type RunStatus = "queued" | "running" | "paused" | "done" | "failed" | "cancelled";

/** The statuses in which a run holds its thread, so that no other run can. */
export const HOLDS_THREAD: readonly RunStatus[] = ["queued", "running", "paused"];

/** What a store knows of a run without reading its journal. */
export interface RunRecord {
  readonly runId: string;
  /** Random text that tells it from a deleted run of the same id, whose process may still live. */
  readonly token: string;
  readonly threadId: string | null;
  /** The queue that the run was submitted to, if any. */
  readonly queue: string | null;
  readonly status: RunStatus;
  /** The number of entries in its journal. */
  readonly length: number;
  /** Epoch milliseconds. */
  readonly createdAt: number;
  readonly updatedAt: number;
}

/** Which runs to list. Runs come oldest first. */
export interface RunFilter {
  readonly threadId?: string;
  readonly queue?: string;
  readonly status?: RunStatus;
  /** Only runs created after this one: the last of the page before. `UNKNOWN_RUN` if it is gone. */
  readonly after?: string;
  readonly limit?: number;
}

/** An addition to a run's journal. It takes effect whole or not at all. */
export interface Commit {
  /** The fence: the journal's present length, or the statuses that the run may be in. */
  readonly expect: number | readonly RunStatus[];
  /** If given, the fence holds only for the run with this token. */
  readonly token?: string | undefined;
  readonly entries: readonly string[];
  /** The run's status from now on. */
  readonly status: RunStatus;
  /** An entry for the log of the run's thread, if it has one. */
  readonly threadEntry?: string;
}

/**
 * Append-only storage for journals. Entries are opaque, well-formed text with no NUL; ids are any
 * well-formed text with no NUL, of at most 512 UTF-16 units.
 *
 * A write that is refused changes nothing. It answers `"conflict"` if its fence does not hold, and
 * else `"thread-busy"` if it would leave two runs of one thread queued, running or paused. A write
 * that rejects may still have taken effect.
 */
export interface Store {
  /** Adds a run with its first entries. The fence is that no run has this id. */
  create(
    run: Pick<RunRecord, "runId" | "token" | "threadId" | "queue" | "status">,
    entries: readonly string[],
  ): Promise<"ok" | "conflict" | "thread-busy">;
  /** Adds to a run's journal. An unknown run is a conflict. */
  append(runId: string, commit: Commit): Promise<"ok" | "conflict" | "thread-busy">;
  get(runId: string): Promise<RunRecord | undefined>;
  list(filter: RunFilter): Promise<RunRecord[]>;
  /** A run's entries from a position on, counted from 0. An unknown run has none. */
  read(runId: string, from: number): Promise<string[]>;
  /** A thread's log from a position on, counted from 0. */
  readThread(threadId: string, from: number): Promise<string[]>;
  /** Removes a run and its journal, and with a thread's last run its log. False if unknown. */
  delete(runId: string): Promise<boolean>;
  /** Waits for the calls under way. Later ones give `STORE_FAILED`. */
  close(): Promise<void>;
}
