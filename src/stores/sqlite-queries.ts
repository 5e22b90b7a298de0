import { unknownCursor } from "../durable/errors.js";
import {
  HOLDS_THREAD,
  type Commit,
  type RunFilter,
  type RunRecord,
  type RunStatus,
  type Store,
} from "../durable/store/store.js";
import { HOLDING, pageClauses, wholeLog, type LogRow } from "./sql.js";
import { patiently, type Connection } from "./sqlite-connection.js";

type NewRun = Parameters<Store["create"]>[0];

interface RunRow {
  readonly runKey: number;
  readonly token: string;
  readonly threadKey: number | null;
  readonly status: RunStatus;
  readonly length: number;
}

const SELECT_RECORDS = `
  SELECT run_id AS runId, token, thread_id AS threadId, queue, status, length,
    created_at AS createdAt, updated_at AS updatedAt
  FROM runs LEFT JOIN threads USING (thread_key)`;

const SELECT_JOURNAL = `
  SELECT length, entry FROM runs
  LEFT JOIN entries ON id >= (run_key << 32 | ?2) AND id < (run_key << 32 | length)
  WHERE run_id = ?1 AND length > ?2 ORDER BY id`;

const SELECT_THREAD_LOG = `
  SELECT log_length AS length, entry FROM threads
  LEFT JOIN thread_entries ON id >= (thread_key << 32 | ?2) AND id < (thread_key << 32 | log_length)
  WHERE thread_id = ?1 AND log_length > ?2 ORDER BY id`;

const OF_OWNER = "id BETWEEN (?1 << 32) AND (?1 << 32 | 0xffffffff)";

/** The store's methods over an open file. */
export function sqliteQueries(db: Connection): Store {
  const write = <Result>(work: () => Result) => patiently(() => db.write(work));
  const readLog = (owner: "run" | "thread", sql: string) => (id: string, from: number) =>
    patiently(() => wholeLog(owner, id, from, db.all<LogRow>(sql, id, from)));

  return {
    create: (run, entries) => write(() => create(db, run, entries)),
    append: (runId, commit) => write(() => append(db, runId, commit)),
    get: (runId) =>
      patiently(() => db.all<RunRecord>(`${SELECT_RECORDS} WHERE run_id = ?`, runId)[0]),
    list: (filter) => patiently(() => list(db, filter)),
    read: readLog("run", SELECT_JOURNAL),
    readThread: readLog("thread", SELECT_THREAD_LOG),
    delete: (runId) => write(() => remove(db, runId)),
    async close() {
      try {
        // The last connection does this by itself; this is for when others stay open.
        db.exec("PRAGMA store.wal_checkpoint(TRUNCATE)");
      } finally {
        db.close();
      }
    },
  };
}

function create(db: Connection, run: NewRun, entries: readonly string[]) {
  const { runId, token, threadId, queue, status } = run;
  if (findRun(db, runId)) return "conflict";
  const threadKey = threadId === null ? null : findOrAddThread(db, threadId);
  if (HOLDS_THREAD.includes(status) && isHeld(db, threadKey)) return "thread-busy";
  db.run(
    `INSERT INTO runs (run_id, token, thread_key, queue, status, length, created_at, updated_at)
     VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?7)`,
    runId,
    token,
    threadKey,
    queue,
    status,
    entries.length,
    Date.now(),
  );
  addEntries(db, runId, 0, entries);
  return "ok";
}

function append(db: Connection, runId: string, commit: Commit) {
  if (appendStep(db, runId, commit)) return "ok";

  const { expect, token, entries, status, threadEntry } = commit;
  const run = findRun(db, runId);
  if (!run || (token !== undefined && token !== run.token)) return "conflict";
  const fenceHolds =
    typeof expect === "number" ? expect === run.length : expect.includes(run.status);
  if (!fenceHolds) return "conflict";
  const takesThread = HOLDS_THREAD.includes(status) && !HOLDS_THREAD.includes(run.status);
  if (takesThread && isHeld(db, run.threadKey)) return "thread-busy";

  db.run(
    "UPDATE runs SET status = ?, length = ?, updated_at = ? WHERE run_key = ?",
    status,
    run.length + entries.length,
    Date.now(),
    run.runKey,
  );
  addEntries(db, runId, run.length, entries);
  if (threadEntry !== undefined) addThreadEntry(db, run.threadKey, threadEntry);
  return "ok";
}

/** The usual commit leaves status and thread alone, so it dirties no index: two pages in all. */
function appendStep(db: Connection, runId: string, commit: Commit): boolean {
  const { expect, token, entries, status, threadEntry } = commit;
  if (typeof expect !== "number" || threadEntry !== undefined) return false;
  const changed = db.run(
    `UPDATE runs SET length = ?, updated_at = ?
     WHERE run_id = ? AND token = coalesce(?, token) AND length = ? AND status = ?`,
    expect + entries.length,
    Date.now(),
    runId,
    token ?? null,
    expect,
    status,
  );
  if (changed) addEntries(db, runId, expect, entries);
  return changed > 0;
}

function list(db: Connection, filter: RunFilter): RunRecord[] {
  const cursor = filter.after === undefined ? undefined : findRun(db, filter.after);
  if (filter.after !== undefined && !cursor) throw unknownCursor(filter.after);
  const [clauses, values] = pageClauses(filter, cursor?.runKey);
  return db.all<RunRecord>(`${SELECT_RECORDS} ${clauses}`, ...values);
}

function remove(db: Connection, runId: string): boolean {
  const run = findRun(db, runId);
  if (!run) return false;
  db.run("DELETE FROM runs WHERE run_key = ?", run.runKey);
  db.run(`DELETE FROM entries WHERE ${OF_OWNER}`, run.runKey);
  const wasLastOfThread = db.run(
    "DELETE FROM threads WHERE thread_key = ?1 AND NOT EXISTS (SELECT 1 FROM runs WHERE thread_key = ?1)",
    run.threadKey,
  );
  if (wasLastOfThread) db.run(`DELETE FROM thread_entries WHERE ${OF_OWNER}`, run.threadKey);
  return true;
}

function findRun(db: Connection, runId: string): RunRow | undefined {
  return db.all<RunRow>(
    "SELECT run_key AS runKey, token, thread_key AS threadKey, status, length FROM runs WHERE run_id = ?",
    runId,
  )[0];
}

function findOrAddThread(db: Connection, threadId: string): number {
  db.run("INSERT OR IGNORE INTO threads (thread_id, log_length) VALUES (?, 0)", threadId);
  const sql = "SELECT thread_key AS threadKey FROM threads WHERE thread_id = ?";
  return db.all<{ threadKey: number }>(sql, threadId)[0]!.threadKey;
}

function isHeld(db: Connection, threadKey: number | null): boolean {
  const sql = `SELECT 1 FROM runs INDEXED BY thread_holders WHERE thread_key = ? AND status IN ${HOLDING}`;
  return threadKey !== null && db.all(sql, threadKey).length > 0;
}

function addEntries(db: Connection, runId: string, from: number, entries: readonly string[]): void {
  const sql =
    "INSERT INTO entries VALUES ((SELECT run_key FROM runs WHERE run_id = ?) << 32 | ?, ?)";
  entries.forEach((entry, index) => db.run(sql, runId, from + index, entry));
}

function addThreadEntry(db: Connection, threadKey: number | null, entry: string): void {
  db.run(
    "INSERT INTO thread_entries SELECT thread_key << 32 | log_length, ? FROM threads WHERE thread_key = ?",
    entry,
    threadKey,
  );
  db.run("UPDATE threads SET log_length = log_length + 1 WHERE thread_key = ?", threadKey);
}
