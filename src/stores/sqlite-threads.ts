import type { ThreadWrite } from "../durable/store/store.js";
import type { Connection } from "./sqlite-connection.js";
import { ownedBy } from "./sqlite-logs.js";
import { holderOf, waitingFor } from "./sqlite-schema.js";

export function writeThread(db: Connection, threadId: string, write: ThreadWrite) {
  const thread = findThread(db, threadId);
  if (write.expect !== (thread?.length ?? 0)) return "conflict";
  if (thread && isHeld(db, thread.key)) return "thread-busy";
  if (write.prune) deleteThread(db, threadId);
  const threadKey = findOrAddThread(db, threadId);
  db.run("UPDATE threads SET kept = 1 WHERE thread_key = ?", threadKey);
  addThreadEntry(db, threadKey, write.entry);
  return "ok";
}

export function deleteThread(db: Connection, threadId: string): boolean {
  const thread = findThread(db, threadId);
  if (!thread) return false;
  const sql = "SELECT run_key AS key FROM runs WHERE thread_key = ?";
  for (const run of db.all<{ key: number }>(sql, thread.key)) deleteRunRows(db, run.key);
  deleteThreadRows(db, thread.key);
  return true;
}

export function deleteRunRows(db: Connection, runKey: number): void {
  db.run("DELETE FROM runs WHERE run_key = ?", runKey);
  for (const table of ["entries", "inbox_entries", "metadata"]) {
    db.run(`DELETE FROM ${table} WHERE ${ownedBy("?1")}`, runKey);
  }
}

/** A thread goes with its last run, unless `writeThread` has written to it. */
export function deleteIfUnused(db: Connection, threadKey: number | null): void {
  const sql = `SELECT 1 FROM threads WHERE thread_key = ?1 AND NOT kept
    AND NOT EXISTS (SELECT 1 FROM runs WHERE thread_key = ?1)`;
  if (threadKey !== null && db.all(sql, threadKey).length > 0) deleteThreadRows(db, threadKey);
}

export function findOrAddThread(db: Connection, threadId: string): number {
  db.run("INSERT OR IGNORE INTO threads (thread_id, length) VALUES (?, 0)", threadId);
  return findThread(db, threadId)!.key;
}

export function isHeld(db: Connection, threadKey: number | null): boolean {
  const sql = `SELECT 1 FROM ${holderOf("?")}`;
  return threadKey !== null && db.all(sql, threadKey).length > 0;
}

export function countWaiting(db: Connection, threadKey: number | null): number {
  return db.all<{ count: number }>(
    `SELECT count(*) AS count FROM ${waitingFor("?")}`,
    threadKey,
  )[0]!.count;
}

/** Gives a thread that was just freed to the run that has waited longest. */
export function passOn(db: Connection, threadKey: number | null): void {
  if (threadKey === null) return;
  db.run(
    `UPDATE runs SET awaits_turn = 0, due = 'ready', due_at = ?
     WHERE run_key = (SELECT run_key FROM ${waitingFor("?")} LIMIT 1)`,
    Date.now(),
    threadKey,
  );
}

export function addThreadEntry(db: Connection, threadKey: number | null, entry: string): void {
  db.run(
    "INSERT INTO thread_entries SELECT thread_key << 32 | length, ? FROM threads WHERE thread_key = ?",
    entry,
    threadKey,
  );
  db.run("UPDATE threads SET length = length + 1 WHERE thread_key = ?", threadKey);
}

function findThread(db: Connection, threadId: string) {
  const sql = "SELECT thread_key AS key, length FROM threads WHERE thread_id = ?";
  return db.all<{ key: number; length: number }>(sql, threadId)[0];
}

function deleteThreadRows(db: Connection, threadKey: number): void {
  db.run("DELETE FROM threads WHERE thread_key = ?", threadKey);
  db.run(`DELETE FROM thread_entries WHERE ${ownedBy("?1")}`, threadKey);
}
