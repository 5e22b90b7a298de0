import type { Metadata, ThreadWrite } from "../../durable/store/store.js";
import type { ThreadLine } from "../../durable/store/transitions.js";
import type { Connection } from "./connection.js";
import { passLockOn } from "./locks.js";
import { ownedBy } from "./logs.js";
import { holderOf, waitingFor } from "./schema.js";
import { addFiles, releaseFiles } from "./stored-files.js";
import { anyText, bytesOf, type Bytes } from "./text.js";
import { addLabels, countOtherLabels, touchThread } from "./thread-list.js";

export function writeThread(db: Connection, threadId: string, write: ThreadWrite) {
  const thread = findThread(db, threadId);
  if (write.expect !== (thread?.length ?? 0)) return "conflict";
  if (thread && isHeld(db, thread.key)) return "thread-busy";
  const threadKey = findOrAddThread(db, threadId);
  if (write.prune) emptyThread(db, threadKey);
  db.run("UPDATE threads SET kept = 1 WHERE thread_key = ?", threadKey);
  addThreadEntry(db, threadKey, write.entry);
  addFiles(db, { runKey: 0, threadKey }, write.files);
  touchThread(db, threadKey, Date.now());
  return "ok";
}

export function labelThread(db: Connection, threadId: string, labels: Metadata, maxLabels: number) {
  const known = findThread(db, threadId);
  const keys = Object.keys(labels);
  if (keys.length + (known ? countOtherLabels(db, known.key, keys) : 0) > maxLabels) return "full";
  const threadKey = findOrAddThread(db, threadId);
  if (!known) db.run("UPDATE threads SET kept = 1 WHERE thread_key = ?", threadKey);
  addLabels(db, threadKey, labels, "REPLACE");
  return "ok";
}

/** A thread takes the metadata of its first run. */
export function noteNewRun(db: Connection, threadKey: number, metadata: Metadata): void {
  touchThread(db, threadKey, Date.now());
  const sql = "UPDATE threads SET has_had_run = 1 WHERE thread_key = ? AND NOT has_had_run";
  if (db.run(sql, threadKey) > 0) addLabels(db, threadKey, metadata, "IGNORE");
}

export function deleteThread(db: Connection, threadId: string): boolean {
  const thread = findThread(db, threadId);
  if (thread) deleteThreadRows(db, thread.key);
  return thread !== undefined;
}

/** Gives the key of the run's lock, which is then to be passed on. */
export function deleteRunRows(db: Connection, runKey: number): string | undefined {
  const [run] = db.all<{ id: Bytes; threadKey: number | null; lockKey: Bytes | null }>(
    `DELETE FROM runs WHERE run_key = ?
     RETURNING ${bytesOf("run_id")} AS id, thread_key AS threadKey, ${LOCK_KEY}`,
    runKey,
  );
  for (const table of ["entries", "inbox_entries", "metadata"]) {
    db.run(`DELETE FROM ${table} WHERE ${ownedBy("?1")}`, runKey);
  }
  releaseFiles(db, { runKey, threadKey: run!.threadKey });
  stopSparing(db, anyText(run!.id));
  return lockKeyOf(run);
}

const LOCK_KEY = `${bytesOf("lock_key")} AS lockKey`;
const lockKeyOf = (run?: { lockKey: Bytes | null }) =>
  run?.lockKey ? anyText(run.lockKey) : undefined;

/** Lets sweeps find the children of a run that has ended or gone. */
export function stopSparing(db: Connection, parent: string): void {
  db.run(
    "UPDATE runs INDEXED BY runs_by_parent SET spared = 0 WHERE parent = ? AND spared",
    parent,
  );
}

/** A thread goes with its last run, unless it is `kept`. */
export function deleteIfUnused(db: Connection, threadKey: number | null): void {
  const sql = `SELECT 1 FROM threads WHERE thread_key = ?1 AND NOT kept
    AND NOT EXISTS (SELECT 1 FROM runs WHERE thread_key = ?1)`;
  if (threadKey !== null && db.all(sql, threadKey).length > 0) deleteThreadRows(db, threadKey);
}

export function findOrAddThread(db: Connection, threadId: string): number {
  const sql = "INSERT OR IGNORE INTO threads (thread_id, length, updated_at) VALUES (?, 0, ?)";
  db.run(sql, threadId, Date.now());
  return findThread(db, threadId)!.key;
}

export function isHeld(db: Connection, threadKey: number | null): boolean {
  const sql = `SELECT 1 FROM ${holderOf("?")}`;
  return threadKey !== null && db.all(sql, threadKey).length > 0;
}

export function lineOf(db: Connection, threadKey: number | null): ThreadLine {
  const sql = `SELECT count(*) AS count FROM ${waitingFor("?")}`;
  return {
    isHeld: () => isHeld(db, threadKey),
    countWaiting: () => db.all<{ count: number }>(sql, threadKey)[0]!.count,
  };
}

/** Gives a thread that was just freed to the run that has waited longest, and its lock if it can. */
export function passThreadOn(db: Connection, threadKey: number | null): void {
  if (threadKey === null) return;
  const [next] = db.all<{ lockKey: Bytes | null }>(
    `UPDATE runs SET awaits_turn = 0,
       due = iif(awaits_lock, NULL, 'ready'), due_at = iif(awaits_lock, NULL, ?)
     WHERE run_key = (SELECT run_key FROM ${waitingFor("?")} LIMIT 1) RETURNING ${LOCK_KEY}`,
    Date.now(),
    threadKey,
  );
  passLockOn(db, lockKeyOf(next));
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

/** Removes a thread's runs and its log. */
function emptyThread(db: Connection, threadKey: number): void {
  const sql = "SELECT run_key AS key FROM runs WHERE thread_key = ?";
  const lockKeys = db.all<{ key: number }>(sql, threadKey).map(({ key }) => deleteRunRows(db, key));
  for (const lockKey of new Set(lockKeys)) passLockOn(db, lockKey);
  db.run(`DELETE FROM thread_entries WHERE ${ownedBy("?1")}`, threadKey);
  db.run("UPDATE threads SET length = 0 WHERE thread_key = ?", threadKey);
  releaseFiles(db, { runKey: 0, threadKey });
}

function deleteThreadRows(db: Connection, threadKey: number): void {
  emptyThread(db, threadKey);
  db.run("DELETE FROM thread_labels WHERE thread_key = ?", threadKey);
  db.run("DELETE FROM threads WHERE thread_key = ?", threadKey);
}
