/** Where a stored run stands. A run whose process died stays `running` until it is resumed. */
export type RunStatus = "queued" | "running" | "paused" | "done" | "failed" | "cancelled";

/** The statuses in which a run holds its thread, so that no other run can. */
export const HOLDS_THREAD: readonly RunStatus[] = ["queued", "running", "paused"];

/** Labels by which runs can be found. */
export type Metadata = Readonly<Record<string, string>>;

/** How far a run has come with its inbox, as its latest commit said. */
export type InboxProgress = {
  /** The number of messages, from the first on, that it has looked at. */
  readonly seen: number;
  /** The number of those that it has used up. The others are notices that no step has wanted yet. */
  readonly taken: number;
};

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
  /** The `name` of the graph that began it, if that had one. */
  readonly graph?: string;
  readonly metadata?: Readonly<Record<string, string>>;
  /** When the first timer of a paused run is due. */
  readonly wakeAt?: number;
  /** True while it is `queued` behind another run of its thread, and so does not hold the thread. */
  readonly awaitsTurn?: true;
  /** Present once something has been posted to it. */
  readonly inbox?: InboxProgress & { readonly length: number };
}

/** A run that is to be stored. */
export interface NewRun extends Pick<
  RunRecord,
  "runId" | "token" | "threadId" | "queue" | "status"
> {
  readonly graph?: string | undefined;
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  /**
   * Lets a `queued` run await its turn on a busy thread, unless this many do so already. When the
   * holder frees the thread, the run that has waited longest holds it, in the same atomic step.
   */
  readonly maxWaitingTurns?: number | undefined;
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

/** Which runs to find. */
export interface RunQuery extends RunFilter {
  readonly graph?: string;
  /** Only runs that have all of these labels. */
  readonly metadata?: Readonly<Record<string, string>>;
  /** `"oldest"` by default. With `"newest"`, `after` gives the runs created before that one. */
  readonly order?: "oldest" | "newest";
}

/** Which runs a process may take up in the background. */
export interface DueQuery {
  readonly graph: string;
  /** Epoch milliseconds. */
  readonly now: number;
  /** Whether `running` runs count too. */
  readonly includeRunning: boolean;
  readonly limit: number;
}

/** A message for a run, which is stored beside its journal and so disturbs no commit. */
export interface InboxWrite {
  /** The run's token. */
  readonly token: string;
  /** A second message with this id is not stored. */
  readonly id?: string | undefined;
  readonly text: string;
  /** The inbox is full if `length - taken` has reached this. */
  readonly maxUnread: number;
}

/** What a store knows of a thread without reading its log. */
export interface ThreadRecord {
  /** The number of entries in its log. */
  readonly length: number;
  /** The id of the run that holds it. */
  readonly heldBy: string | null;
}

/** A change to a thread that no run makes. */
export interface ThreadWrite {
  /** What must be true for the write: the log's present length, which is 0 for an unknown thread. */
  readonly expect: number;
  readonly entry: string;
  /** Whether the entry takes the place of the whole log, and the thread's runs are deleted. */
  readonly prune?: boolean | undefined;
}

/** An addition to a run's journal. It takes effect whole or not at all. */
export interface Commit {
  /** What must be true for the commit: the journal's present length, or the statuses that the run may be in. */
  readonly expect: number | readonly RunStatus[];
  /** If given, only the run with this token takes the commit. */
  readonly token?: string | undefined;
  readonly entries: readonly string[];
  /** The run's status from now on. */
  readonly status: RunStatus;
  /** An entry for the log of the run's thread, if it has one. */
  readonly threadEntry?: string;
  /** With the status `paused`, the run's `wakeAt`. Any commit without it clears that. */
  readonly wakeAt?: number | undefined;
  /** If absent, the run's progress stays as it was. */
  readonly inbox?: InboxProgress | undefined;
}

/**
 * Append-only storage for journals. Entries are opaque, well-formed text with no NUL; ids are any
 * well-formed text with no NUL, of at most 512 UTF-16 units.
 *
 * A write that is refused changes nothing. It answers `"conflict"` if its `expect` or `token` does not hold, and
 * else `"thread-busy"` if it would leave two runs of one thread queued, running or paused. A write
 * that rejects may still have taken effect.
 *
 * The optional methods serve timers, notices, background work and threads. A store that has any of
 * them must also honour the optional members of `NewRun` and `Commit`.
 */
export interface Store {
  /** Adds a run with its first entries. It is a `"conflict"` if a run has this id. */
  create(run: NewRun, entries: readonly string[]): Promise<"ok" | "conflict" | "thread-busy">;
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

  /** As `list`, with more filters and either order. */
  find?(query: RunQuery): Promise<RunRecord[]>;
  /**
   * The graph's runs on no queue that are to be taken up, those that fell due first before the
   * others: each `queued` one that awaits no turn, and each `paused` one whose `wakeAt` has come
   * or whose inbox is longer than it has `seen`.
   */
  due?(query: DueQuery): Promise<RunRecord[]>;
  /**
   * Adds to a run's inbox. Gives the first that applies of `"unknown"`, `"duplicate"`, `"ended"`
   * (it is done, failed or cancelled), `"full"` and `"ok"`.
   */
  post?(
    runId: string,
    post: InboxWrite,
  ): Promise<"ok" | "unknown" | "duplicate" | "ended" | "full">;
  /** The texts in a run's inbox from a position on, counted from 0. */
  readInbox?(runId: string, from: number): Promise<string[]>;
  /** Nothing if the thread has neither a run nor a log. */
  getThread?(threadId: string): Promise<ThreadRecord | undefined>;
  /** The entries of a thread's log at these positions, which ascend. One that it lacks is left out. */
  readThreadAt?(threadId: string, positions: readonly number[]): Promise<string[]>;
  /**
   * Adds to the log of a thread that no run holds, and makes the thread if it is unknown. From then
   * on the log outlasts the thread's last run.
   */
  writeThread?(threadId: string, write: ThreadWrite): Promise<"ok" | "conflict" | "thread-busy">;
  /** Removes a thread's log and all its runs. False if unknown. */
  deleteThread?(threadId: string): Promise<boolean>;
}
