import type { Connection } from "./connection.js";

/** The runs in the line of the lock ?1, as what follows `FROM`. */
const LINE = "runs INDEXED BY lock_lines WHERE lock_key = ?1 AND lock_place IS NOT NULL";

const waiting = (awaitsTurn: 0 | 1) =>
  `${LINE} AND awaits_lock = 1 AND awaits_turn = ${awaitsTurn}`;

const lastPlace = (awaitsTurn: 0 | 1) =>
  `coalesce((SELECT lock_place FROM ${waiting(awaitsTurn)} ORDER BY lock_place DESC LIMIT 1), 0)`;

const JOIN = `
  UPDATE runs SET awaits_lock = 1, due = NULL, due_at = NULL,
    lock_place = max(${lastPlace(0)}, ${lastPlace(1)}) + 1
  WHERE run_id = ?2`;

const SELECT_NEXT = `
  SELECT run_key AS key, lock_count AS count FROM ${waiting(0)} ORDER BY lock_place LIMIT 1`;

const COUNT_HOLDERS = `SELECT count(*) AS count FROM ${LINE} AND awaits_lock = 0`;

/** Puts a run at the back of its lock's line. `passLockOn` must follow. */
export function joinLine(db: Connection, lockKey: string, runId: string): void {
  db.run(JOIN, lockKey, runId);
}

/** Gives a lock to those at the head of its line, as far as their counts allow. */
export function passLockOn(db: Connection, lockKey: string | undefined): void {
  if (lockKey === undefined) return;
  let holders: number | undefined;
  for (;;) {
    const [next] = db.all<{ key: number; count: number }>(SELECT_NEXT, lockKey);
    if (!next) return;
    holders ??= db.all<{ count: number }>(COUNT_HOLDERS, lockKey)[0]!.count;
    if (holders >= next.count) return;
    const sql = "UPDATE runs SET awaits_lock = 0, due = 'ready', due_at = ? WHERE run_key = ?";
    db.run(sql, Date.now(), next.key);
    holders++;
  }
}
