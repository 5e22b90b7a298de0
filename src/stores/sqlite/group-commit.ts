import { setImmediate } from "node:timers/promises";
import { backOff, isBusy, TOTAL_WAIT_MS, type Connection } from "./connection.js";

/** Taken now, so that a test's fake timers do not stop every commit. */
const nextTurn = setImmediate;

/** A transaction blocks the event loop and other processes' writes, so it must stay short. */
const MOST_WRITES = 256;

interface Write {
  /** May be called again after a rollback. */
  readonly work: () => unknown;
  readonly deadline: number;
  readonly resolve: (result: never) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Gives the function through which all writes go, in order. Those of one turn of the event loop
 * share a transaction, and so a flush. Each resolves once it is committed.
 */
export function groupWrites(db: Connection): <Result>(work: () => Result) => Promise<Result> {
  const queue: Write[] = [];

  /** Settles the first writes in the queue and takes them out of it, unless it throws. */
  function commit(count: number): void {
    const results = db.transaction(() => queue.slice(0, count).map(({ work }) => work()));
    queue.splice(0, count).forEach(({ resolve }, index) => resolve(results[index] as never));
  }

  /** Throws only if another connection has the lock. */
  function commitOrReject(count: number): void {
    try {
      commit(count);
    } catch (error) {
      if (isBusy(error)) throw error;
      if (count === 1) return queue.shift()!.reject(error);
      // One bad write must not fail the others, so each gets a transaction of its own.
      for (let tried = 0; tried < count; tried++) commitOrReject(1);
    }
  }

  async function drain(): Promise<void> {
    while (queue.length > 0) {
      await nextTurn();
      try {
        commitOrReject(Math.min(queue.length, MOST_WRITES));
      } catch (busy) {
        while (queue[0] && queue[0].deadline < Date.now()) queue.shift()!.reject(busy);
        if (queue.length > 0) await backOff();
      }
    }
  }

  return (work) =>
    new Promise((resolve, reject) => {
      queue.push({ work, deadline: Date.now() + TOTAL_WAIT_MS, resolve, reject });
      // A queue that was not empty is being drained already.
      if (queue.length === 1) void drain();
    });
}
