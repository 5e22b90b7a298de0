import type { Messenger } from "../journal/feed.js";
import type { RunRecord } from "../store/store.js";

/** Gets runs claimed in the background: in this process, or by a queue's workers. */
export interface Scheduler {
  /** Call before storing a run, so that a process that was set up wrongly stores nothing. */
  prepare(runId: string): Promise<void>;
  /** Has a due run looked at. Safe to repeat. False if that is left to whoever works its graph. */
  wake(record: RunRecord): Promise<boolean>;
  /** Has a paused run looked at by its `wakeAt`. */
  setTimer(record: RunRecord): Promise<void>;
  /** Has a running run claimed here, if this process can execute it and it has lost its owner. */
  recover?(record: RunRecord): Promise<void>;
}

/** What `durable()` and a worker have of a queue. */
export interface QueueLink {
  readonly name: string;
  readonly scheduler: Scheduler;
  readonly messenger: Messenger;
}
