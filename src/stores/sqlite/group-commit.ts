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
  const line: Write[] = [];

  /** Settles the first writes in line and takes them out of it, unless it throws. */
  function commit(count: number): void {
    const results = db.transaction(() => line.slice(0, count).map(({ work }) => work()));
    line.splice(0, count).forEach(({ resolve }, index) => resolve(results[index] as never));
  }

  /** Throws only if another connection has the lock. */
  function commitOrReject(count: number): void {
    try {
      commit(count);
    } catch (error) {
      if (isBusy(error)) throw error;
      if (count === 1) return line.shift()!.reject(error);
      // One bad write must not fail the others, so each gets a transaction of its own.
      for (let tried = 0; tried < count; tried++) commitOrReject(1);
    }
  }

  async function drain(): Promise<void> {
    while (line.length > 0) {
      await nextTurn();
      try {
        commitOrReject(Math.min(line.length, MOST_WRITES));
      } catch (busy) {
        while (line[0] && line[0].deadline < Date.now()) line.shift()!.reject(busy);
        if (line.length > 0) await backOff();
      }
    }
  }

  return (work) =>
    new Promise((resolve, reject) => {
      line.push({ work, deadline: Date.now() + TOTAL_WAIT_MS, resolve, reject });
      // A line that was not empty is being drained already.
      if (line.length === 1) void drain();
    });
}
