import type { Sweep } from "../../durable/store/store.js";
import { HOLDING, MAY_BE_SWEPT } from "../sql.js";
import type { Connection } from "./connection.js";
import { deleteRunRows } from "./threads.js";

/** A transaction holds up every other write, so a sweep is cut into short ones. */
export const SLICE_MS = 5;
const MOST_RUNS = 200;

const SELECT_EXPIRED = `
  SELECT run_key AS key, thread_key AS threadKey, EXISTS (
    SELECT 1 FROM runs WHERE run_id = old.parent AND +status IN ${HOLDING}
  ) AS isSpared
  FROM runs AS old INDEXED BY ended_runs
  WHERE ${MAY_BE_SWEPT} AND (queue IS NULL) = ? AND coalesce(queue, graph) = ? AND status = ?
    AND updated_at < ?
  ORDER BY updated_at LIMIT ?`;

interface Expired {
  readonly key: number;
  readonly threadKey: number | null;
  readonly isSpared: number;
}

export function expired(db: Connection, sweep: Sweep, limit: number): Expired[] {
  const scope = "queue" in sweep ? [0, sweep.queue] : [1, sweep.graph];
  return db.all<Expired>(SELECT_EXPIRED, ...scope, sweep.status, sweep.before, limit);
}

/** Does a part of a sweep, and gives the number of runs that it has deleted. */
export function sweepSlice(db: Connection, sweep: Sweep): number {
  const deadline = performance.now() + SLICE_MS;
  let deleted = 0;
  for (const { key, threadKey, isSpared } of expired(db, sweep, MOST_RUNS)) {
    if (isSpared) {
      db.run("UPDATE runs SET spared = 1 WHERE run_key = ?", key);
    } else {
      db.run("UPDATE threads SET kept = 1 WHERE thread_key = ? AND NOT kept", threadKey);
      deleteRunRows(db, key);
      deleted++;
    }
    if (deleted >= sweep.limit || performance.now() > deadline) break;
  }
  return deleted;
}
