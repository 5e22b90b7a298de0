import type { DueQuery, Page, RunQuery, ThreadQuery } from "./queries.js";
import type { Lease, LeasedRun, Metadata, RunRecord, ThreadInfo, ThreadRecord } from "./records.js";
import type { SharedData } from "./shared-data.js";
import type {
  Claim,
  Commit,
  CommitRefusal,
  InboxWrite,
  NewRun,
  Sweep,
  ThreadWrite,
} from "./writes.js";

export type * from "./queries.js";
export * from "./records.js";
export * from "./writes.js";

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
