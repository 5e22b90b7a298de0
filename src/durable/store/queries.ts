// What a store can be asked for.
import type { Metadata, RunStatus, ThreadInfo } from "./records.js";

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
  readonly metadata?: Metadata;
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

/** Which threads to list. They come by `updatedAt` and then by the bytes of their ids, both descending. */
export interface ThreadQuery {
  /** Only threads that have all of these labels. */
  readonly metadata?: Metadata | undefined;
  /** Only threads that follow this one: the last of the page before. It may have changed or gone since. */
  readonly after?: Pick<ThreadInfo, "id" | "updatedAt"> | undefined;
  readonly limit: number;
}

/** The most that one read gives. It ends with the entry that reaches either limit. */
export interface Page {
  readonly entries: number;
  readonly bytes: number;
}
