// What a store knows of runs and threads.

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
  readonly metadata?: Metadata;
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

/** A run that an owner has, as far as the owner must keep watch over it. */
export interface LeasedRun {
  readonly runId: string;
  readonly inboxLength: number;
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
