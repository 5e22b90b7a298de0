import { unknownCursor } from "../durable/errors.js";
import type { DueQuery, RunQuery, RunRecord, ThreadRecord } from "../durable/store/store.js";
import { recordOf, type RecordRow } from "./rows.js";
import { digestOf, MAY_FALL_DUE } from "./sql.js";
import type { Connection } from "./sqlite-connection.js";
import { ownedBy } from "./sqlite-logs.js";
import { holderOf } from "./sqlite-schema.js";
import { anyText, bytesOf, soundText, type Bytes } from "./sqlite-text.js";

/** Joining JSON to '' makes it plain text, which `json_object` quotes. */
const RECORD = bytesOf(`json_object(
  'runId', run_id, 'token', run_token,
  'threadId', (SELECT thread_id FROM threads WHERE thread_key = runs.thread_key),
  'queue', queue, 'status', status, 'length', length, 'createdAt', created_at,
  'updatedAt', updated_at, 'graph', graph,
  'metadata', (
    SELECT nullif(json_group_object(key, value) || '', '{}') FROM metadata
    WHERE ${ownedBy("runs.run_key")}
  ),
  'wakeAt', wake_at, 'awaitsTurn', awaits_turn,
  'inboxLength', inbox_length, 'seen', inbox_seen, 'taken', inbox_taken
)`);

const SELECT_RECORDS = `SELECT ${RECORD} AS record FROM`;

const firstDue = (condition: string, limit: string) => `
  SELECT * FROM (
    SELECT run_key, due_at FROM runs INDEXED BY due_runs
    WHERE ${MAY_FALL_DUE} AND graph = ?1 AND ${condition} ORDER BY due_at, run_key LIMIT ${limit}
  )`;

const SELECT_DUE = `
  ${SELECT_RECORDS} (
    ${firstDue("due = 'ready'", "?3")} UNION ALL
    ${firstDue("due = 'timer' AND due_at <= ?2", "?3")} UNION ALL
    ${firstDue("due = 'running'", "?4")}
    ORDER BY due_at, run_key LIMIT ?3
  ) AS first CROSS JOIN runs USING (run_key) ORDER BY first.due_at, first.run_key`;

const SELECT_THREAD = `
  SELECT log_length AS length, (
    SELECT ${bytesOf("run_id")} FROM ${holderOf("threads.thread_key")}
  ) AS holder
  FROM threads WHERE thread_id = ?`;

/** A label that this many runs have is taken to be as common as any. */
const COMMON = 2000;

const sqlLimit = (limit = Infinity) => (limit === Infinity ? -1 : limit);

function selectRecords(db: Connection, sql: string, ...values: unknown[]): RunRecord[] {
  const rows = db.all<{ record: Bytes }>(sql, ...values);
  return rows.map(({ record }) => recordOf(JSON.parse(anyText(record)) as RecordRow));
}

export function get(db: Connection, runId: string): RunRecord | undefined {
  const [row] = db.all<{ record: Bytes }>(`${SELECT_RECORDS} runs WHERE run_id = ?`, runId);
  return row && recordOf(JSON.parse(soundText("run", runId, row.record)) as RecordRow);
}

export function getThread(db: Connection, threadId: string): ThreadRecord | undefined {
  const [row] = db.all<{ length: number; holder: Bytes | null }>(SELECT_THREAD, threadId);
  return (
    row && { length: row.length, heldBy: row.holder && soundText("thread", threadId, row.holder) }
  );
}

export function due(db: Connection, { graph, now, includeRunning, limit }: DueQuery): RunRecord[] {
  const most = sqlLimit(limit);
  return selectRecords(db, SELECT_DUE, graph, now, most, includeRunning ? most : 0);
}

/** SQLite has no statistics to go by, so this names the index to walk: a thread's, else a label's. */
export function find(db: Connection, query: RunQuery): RunRecord[] {
  const { threadId, after, order } = query;
  const labels = rarestFirst(db, Object.entries(query.metadata ?? {}).map(digestOf));
  const leader = threadId === undefined ? labels.shift() : undefined;
  const runs = threadId === undefined ? "runs" : "runs INDEXED BY runs_by_thread";
  const source = leader ? "metadata AS leader CROSS JOIN runs ON run_key = leader.id >> 32" : runs;
  const key = leader ? "leader.id" : "run_key";
  const [first, last] = leader ? ["(? << 32)", "(? << 32 | 0xffffffff)"] : ["?", "?"];
  const conditions: [sql: string, value: unknown][] = [
    ["leader.digest = ?", leader],
    ["thread_key = (SELECT thread_key FROM threads WHERE thread_id = ?)", threadId],
    ["queue = ?", query.queue],
    ["status = ?", query.status],
    ["graph = ?", query.graph],
    [
      order === "newest" ? `${key} < ${first}` : `${key} > ${last}`,
      after === undefined ? after : keyOf(db, after),
    ],
    ...labels.map((label): [string, string] => [
      `EXISTS (SELECT 1 FROM metadata WHERE digest = ? AND ${ownedBy("run_key")})`,
      label,
    ]),
  ];
  const given = conditions.filter(([, value]) => value !== undefined);
  return selectRecords(
    db,
    `${SELECT_RECORDS} ${source} WHERE ${["TRUE", ...given.map(([sql]) => sql)].join(" AND ")}
     ORDER BY ${key} ${order === "newest" ? "DESC" : "ASC"} LIMIT ?`,
    ...given.map(([, value]) => value),
    sqlLimit(query.limit),
  );
}

function rarestFirst(db: Connection, labels: string[]): string[] {
  if (labels.length < 2) return labels;
  const sql = `SELECT count(*) AS count FROM (SELECT 1 FROM metadata WHERE digest = ? LIMIT ${COMMON})`;
  return labels
    .map((label) => ({ label, count: db.all<{ count: number }>(sql, label)[0]!.count }))
    .sort((a, b) => a.count - b.count)
    .map(({ label }) => label);
}

function keyOf(db: Connection, cursor: string): number {
  const [row] = db.all<{ key: number }>("SELECT run_key AS key FROM runs WHERE run_id = ?", cursor);
  if (!row) throw unknownCursor(cursor);
  return row.key;
}
