import type { MemoryWrite, ScheduleWrite, SharedData, StoredFile } from "./shared-data.js";

/** Where a stored run stands. A `running` run belongs to whoever has its lease. */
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

/** The right to execute a run, for a time. */
export interface Lease {
  /** Random text that names one `durable()` or worker. */
  readonly owner: string;
  /** Milliseconds from now, by the store's clock. */
  readonly length: number;
}

/**
 * A run is in its lock's line while it has not ended, and joins it at the back. It gets the lock once
 * fewer than its `count` hold it and no run ahead of it waits for it. One that awaits its turn on a
 * thread is passed over meanwhile, and keeps its place. A lock passes on in the same atomic step that
 * frees it, after the thread.
 */
export type Lock = {
  readonly key: string;
  readonly count: number;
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
  /** The number of leases that have been taken on it. */
  readonly fence: number;
  /** Epoch milliseconds. */
  readonly createdAt: number;
  readonly updatedAt: number;
  /** The `name` of the graph that began it, if that had one. */
  readonly graph?: string;
  readonly metadata?: Readonly<Record<string, string>>;
  /** Who took the lease of a `running` run. It may have expired since. */
  readonly owner?: string;
  /** How often in a row it was claimed after it had lost its owner. Absent for 0. */
  readonly recoveries?: number;
  /** When the first timer of a paused run is due. */
  readonly wakeAt?: number;
  /** True while it is `queued` behind another run of its thread, and so does not hold the thread. */
  readonly awaitsTurn?: true;
  /** The `version` of the graph that first took it, if that had one. */
  readonly version?: string;
  readonly lock?: Lock;
  /** True while it is `queued` and has not been given its lock. */
  readonly awaitsLock?: true;
  /** The id of the run that spawned it. */
  readonly parent?: string;
  /** True if neither it nor its parent hears of the other's end. */
  readonly detached?: true;
  /**
   * Set by each commit that leaves it ended, if others must hear of that: its parent, or children that
   * have not ended. Detached runs do not count. `followedUp`, or any other commit, clears it.
   */
  readonly owesFollowUp?: true;
  /** Of a turn that another run has taken in: that run's id. */
  readonly joined?: string;
  /** True from when a cancel is posted to it until it has ended. */
  readonly cancelling?: true;
  /** Present once something has been posted to it. */
  readonly inbox?: InboxProgress & { readonly length: number };
}

/** A run that its parent's write creates. It is `queued`, and on no thread. A taken id is a conflict. */
export interface ChildRun extends Pick<
  NewRun,
  "runId" | "token" | "queue" | "graph" | "version" | "metadata" | "lock"
> {
  readonly detached?: boolean | undefined;
  readonly entries: readonly string[];
  readonly files?: readonly StoredFile[] | undefined;
}

/** A turn that the holder of its thread takes in. It gains the entry, and is then `done` and `joined`. */
export type TakenTurn = Pick<RunRecord, "runId" | "token"> & {
  readonly entry: string;
};

/** What is stored along with a run's entries, in the same atomic step. */
export interface Along {
  /** Each is added to its memory. All their revisions are checked before the first is. */
  readonly memories?: readonly MemoryWrite[] | undefined;
  /**
   * Files that the entries name. An owner has each once, for as long as one of its journals or its
   * log names it.
   */
  readonly files?: readonly StoredFile[] | undefined;
  /** They are created in this order. */
  readonly children?: readonly ChildRun[] | undefined;
}

/** A run that is to be stored. */
export interface NewRun
  extends Pick<RunRecord, "runId" | "token" | "threadId" | "queue" | "status">, Along {
  readonly version?: string | undefined;
  /** Only for a `queued` run. */
  readonly lock?: Lock | undefined;
  /** A write to the schedule whose tick it is. If that is a conflict, so is this. */
  readonly tick?: ScheduleWrite | undefined;
  readonly graph?: string | undefined;
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  /** For a `running` run, whose `fence` is then 1. Without it, the run has lost its owner. */
  readonly lease?: Lease | undefined;
  /**
   * Lets a `queued` run await its turn on a busy thread, unless this many do so already. When the
   * holder frees the thread, the run that has waited longest holds it, in the same atomic step.
   */
  readonly maxWaitingTurns?: number | undefined;
}

/** Which runs to list. */
export interface RunQuery {
  readonly threadId?: string;
  readonly queue?: string;
  readonly status?: RunStatus;
  readonly graph?: string;
  /** Only the runs that this one has spawned. */
  readonly parent?: string;
  /** Only the runs that hold the lock with this key. */
  readonly lock?: string;
  /** Only runs that have all of these labels. */
  readonly metadata?: Readonly<Record<string, string>>;
  /** Only runs whose `updatedAt` is this or later. */
  readonly since?: number;
  /** Only runs whose `updatedAt` is earlier than this. */
  readonly before?: number;
  /** By creation. `"oldest"` first by default. */
  readonly order?: "oldest" | "newest";
  /** Only runs that follow this one in that order: the last of the page before. `UNKNOWN_RUN` if it is gone. */
  readonly after?: string;
  readonly limit?: number;
}

/**
 * What makes a run due. A `queued` one is, unless it awaits its turn or its lock. So is a `paused` one
 * whose `wakeAt` has come, or whose inbox is longer than it has `seen`. One that `owesFollowUp` is
 * found by `due`, and never claimed.
 */
export interface DueRule {
  /** The time for `wakeAt`, in epoch milliseconds. */
  readonly now: number;
  /** Whether a `running` run is due too, if it has no lease or that has expired by the store's clock. */
  readonly recover: boolean;
  /** If present, a run with a version is due only if that is one of these, or it `owesFollowUp`. */
  readonly versions?: readonly string[] | undefined;
}

/** The runs of a queue, or else those of a graph that are on no queue. */
export type RunScope = { readonly queue: string } | { readonly graph: string };

/** Which due runs to find. */
export type DueQuery = DueRule & RunScope & { readonly limit: number };

/** Which ended runs to delete: any `limit` with this status, whose `updatedAt` is earlier than `before`. */
export type Sweep = RunScope & {
  readonly status: "done" | "failed" | "cancelled";
  readonly before: number;
  readonly limit: number;
};

/** A bid for some runs, each of which is taken if it is due. */
export interface Claim extends DueRule {
  readonly runIds: readonly string[];
  readonly lease: Lease;
  /** Is given to each run that has no version, and only the one entry that it was created with. */
  readonly version?: string | undefined;
}

/** A run that an owner has, as far as the owner must keep watch over it. */
export interface LeasedRun {
  readonly runId: string;
  readonly inboxLength: number;
}

/** What must be true of a run for a write to take effect. What is left out is not checked. */
export interface Conditions {
  readonly token?: string | undefined;
  readonly fence?: number | undefined;
  readonly inboxLength?: number | undefined;
}

/** The `maxUnread` of a message that no full inbox may refuse. */
export const NO_LIMIT = 2 ** 31 - 1;

/** A message for a run, which is stored beside its journal and so disturbs no commit. */
export interface InboxWrite extends Conditions {
  readonly token: string;
  /** The statuses that the run may be in. */
  readonly expect: readonly RunStatus[];
  /** A second message with this id is not stored. */
  readonly id?: string | undefined;
  readonly text: string;
  /** The files that the text names. They stay for as long as those of the run's journal. */
  readonly files?: readonly StoredFile[] | undefined;
  /** Whether it sets the run's `cancelling`. */
  readonly cancels?: boolean | undefined;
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

/** A thread as a list shows it. */
export interface ThreadInfo {
  readonly id: string;
  /** That of its first run, under what it has been labelled with. A prune and a sweep leave it. */
  readonly metadata: Metadata;
  /** That of the run which holds it, or else of its newest that has not `joined` another, or else `"done"`. */
  readonly status: RunStatus;
  /** When it was made, a run of it was created or ended, or `writeThread` wrote. In epoch milliseconds. */
  readonly updatedAt: number;
}

/** Which threads to list. They come by `updatedAt` and then by the bytes of their ids, both descending. */
export interface ThreadQuery {
  /** Only threads that have all of these labels. */
  readonly metadata?: Metadata | undefined;
  /** Only threads that follow this one: the last of the page before. It may have changed or gone since. */
  readonly after?: Pick<ThreadInfo, "id" | "updatedAt"> | undefined;
  readonly limit: number;
}

/** A change to a thread that no run makes. */
export interface ThreadWrite {
  /** What must be true for the write: the log's present length, which is 0 for an unknown thread. */
  readonly expect: number;
  readonly entry: string;
  /** Whether the entry takes the place of the whole log, and the thread's runs are deleted. */
  readonly prune?: boolean | undefined;
  /** The files that the entry names. */
  readonly files?: readonly StoredFile[] | undefined;
}

/** An addition to a run's journal. It takes effect whole or not at all. */
export interface Commit extends Conditions, Along {
  /** The journal's present length, or the statuses that the run may be in. */
  readonly expect: number | readonly RunStatus[];
  readonly entries: readonly string[];
  /**
   * The run's status from now on. Any but `running` ends its lease, and clears `recoveries`. It is a
   * conflict to make a run `running` or `paused` that has a lock and does not hold it.
   */
  readonly status: RunStatus;
  /** With the status `running`: takes the run's lease, which adds 1 to its `fence`. */
  readonly lease?: Lease | undefined;
  /** Says that a run which had lost its owner has got somewhere since. */
  readonly clearsRecoveries?: boolean | undefined;
  /** An entry for the log of the run's thread, if it has one. */
  readonly threadEntry?: string;
  /** The files that `threadEntry` names. */
  readonly threadFiles?: readonly StoredFile[] | undefined;
  /** The run's `version` from now on. */
  readonly version?: string | undefined;
  /** `"turn-gone"` unless the run holds a thread, and each awaits its turn on that and is not `cancelling`. */
  readonly takes?: readonly TakenTurn[] | undefined;
  /** With the status `paused`, the run's `wakeAt`. Any commit without it clears that. */
  readonly wakeAt?: number | undefined;
  /** With a status that ends the run: no sweep deletes it. Any commit without it clears that. */
  readonly pinned?: boolean | undefined;
  /** If absent, the run's progress stays as it was. */
  readonly inbox?: InboxProgress | undefined;
}

/** Why a commit was not stored. */
export type CommitRefusal = "conflict" | "thread-busy" | "turn-gone" | "memory-changed";

/** The most that one read gives. It ends with the entry that reaches either limit. */
export interface Page {
  readonly entries: number;
  readonly bytes: number;
}

/**
 * Append-only storage for journals. Entries are opaque, well-formed text with no NUL; ids are any
 * well-formed text with no NUL, of at most 512 UTF-16 units.
 *
 * A write that is refused changes nothing. It answers `"conflict"` if its `expect` or a condition
 * does not hold, and else `"thread-busy"` if it would leave two runs of one thread queued, running
 * or paused, and else `"turn-gone"`, and else `"memory-changed"`. A write that rejects may still
 * have taken effect.
 */
export interface Store extends SharedData {
  /** Adds a run with its first entries. It is a `"conflict"` if a run has this id, or a memory has changed. */
  create(run: NewRun, entries: readonly string[]): Promise<"ok" | "conflict" | "thread-busy">;
  /** Adds to a run's journal. An unknown run is a conflict. */
  append(runId: string, commit: Commit): Promise<"ok" | CommitRefusal>;
  get(runId: string): Promise<RunRecord | undefined>;
  list(query: RunQuery): Promise<RunRecord[]>;
  /** A run's entries from a position on, counted from 0. An unknown run has none. */
  read(runId: string, from: number, page?: Page): Promise<string[]>;
  /** Removes a run and its journal, and with a thread's last run the thread. False if unknown. */
  delete(runId: string): Promise<boolean>;
  /**
   * Removes old runs, and gives their number. Their threads' logs stay from then on. It spares a run
   * that is `pinned` or `owesFollowUp`, and one whose parent has not ended. It need not be one atomic
   * step, and may leave to a later sweep a run that others are writing to.
   */
  sweep(sweep: Sweep): Promise<number>;
  /** Clears a run's `owesFollowUp`, unless its token or its journal's length is another by now. */
  followedUp(run: Pick<RunRecord, "runId" | "token" | "length">): Promise<void>;

  /** The runs that are due, those that fell due first before the others. */
  due(query: DueQuery): Promise<RunRecord[]>;
  /**
   * Makes each of the runs that is due `running`, under the lease and with no `wakeAt`, and adds 1 to
   * its `fence`. If it was `running` already, also to its `recoveries`. Gives their new records.
   */
  claim(claim: Claim): Promise<RunRecord[]>;
  /** In one write, starts anew the leases on those of the runs that the owner still has. */
  renew(runIds: readonly string[], lease: Lease): Promise<void>;
  /** The runs that an owner has, whether their leases have expired or not. */
  leased(owner: string): Promise<LeasedRun[]>;

  /**
   * Adds to a run's inbox. Gives the first that applies of `"unknown"` (by its id and token),
   * `"duplicate"`, `"conflict"`, `"full"` and `"ok"`.
   */
  post(
    runId: string,
    post: InboxWrite,
  ): Promise<"ok" | "unknown" | "duplicate" | "conflict" | "full">;
  /** The texts in a run's inbox from a position on, counted from 0. */
  readInbox(runId: string, from: number): Promise<string[]>;

  /** Nothing if the thread is unknown. */
  getThread(threadId: string): Promise<ThreadRecord | undefined>;
  /** A thread's log from a position on, counted from 0. */
  readThread(threadId: string, from: number): Promise<string[]>;
  /** The entries of a thread's log at these positions, which ascend. One that it lacks is left out. */
  readThreadAt(threadId: string, positions: readonly number[]): Promise<string[]>;
  /**
   * Adds to the log of a thread that no run holds, and makes the thread if it is unknown. From then
   * on the log outlasts the thread's last run.
   */
  writeThread(threadId: string, write: ThreadWrite): Promise<"ok" | "conflict" | "thread-busy">;
  listThreads(query: ThreadQuery): Promise<ThreadInfo[]>;
  /**
   * Sets some labels of a thread, held or not. An unknown one is made, and then outlasts its last run.
   * It is `"full"` if the thread would have more than `maxLabels`.
   */
  labelThread(threadId: string, labels: Metadata, maxLabels: number): Promise<"ok" | "full">;
  /** Removes a thread's log, its labels and all its runs. False if unknown. */
  deleteThread(threadId: string): Promise<boolean>;

  /**
   * Passes a text of any length to the topic's listeners in every process, in order, if it can.
   * Resolves when it is sent or lost, and never rejects. A store that has no way to does nothing.
   */
  publish(topic: string, text: string): Promise<void>;
  /**
   * Gives the function that ends the listening. The listener is called with `undefined` whenever
   * texts have begun to get through: those that were published before then are lost.
   */
  listen(topic: string, listener: (text: string | undefined) => void): () => void;

  /** Waits for the calls under way. Later ones give `STORE_FAILED`. */
  close(): Promise<void>;
}
