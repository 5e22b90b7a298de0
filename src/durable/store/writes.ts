// The changes that a store can be asked to make.
import type { DueRule, RunScope } from "./queries.js";
import type { InboxProgress, Lease, Lock, Metadata, RunRecord, RunStatus } from "./records.js";
import type { MemoryWrite, ScheduleWrite, StoredFile } from "./shared-data.js";

/** What must be true of a run for a write to take effect. What is left out is not checked. */
export interface Conditions {
  readonly token?: string | undefined;
  readonly fence?: number | undefined;
  readonly inboxLength?: number | undefined;
}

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

/** A run that its parent's write creates. It is `queued`, and on no thread. A taken id is a conflict. */
export interface ChildRun extends Pick<
  NewRun,
  "runId" | "token" | "queue" | "graph" | "version" | "metadata" | "lock"
> {
  readonly detached?: boolean | undefined;
  readonly entries: readonly string[];
  readonly files?: readonly StoredFile[] | undefined;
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
  readonly metadata?: Metadata | undefined;
  /** For a `running` run, whose `fence` is then 1. Without it, the run has lost its owner. */
  readonly lease?: Lease | undefined;
  /**
   * Lets a `queued` run await its turn on a busy thread, unless this many do so already. When the
   * holder frees the thread, the run that has waited longest holds it, in the same atomic step.
   */
  readonly maxWaitingTurns?: number | undefined;
}

/** A turn that the holder of its thread takes in. It gains the entry, and is then `done` and `joined`. */
export type TakenTurn = Pick<RunRecord, "runId" | "token"> & {
  readonly entry: string;
};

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

/** An attempt to claim some runs, each of which is taken if it is due. */
export interface Claim extends DueRule {
  readonly runIds: readonly string[];
  readonly lease: Lease;
  /** Is given to each run that has no version, and only the one entry that it was created with. */
  readonly version?: string | undefined;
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

/** Which ended runs to delete: any `limit` with this status, whose `updatedAt` is earlier than `before`. */
export type Sweep = RunScope & {
  readonly status: "done" | "failed" | "cancelled";
  readonly before: number;
  readonly limit: number;
};
