import { unknownCursor } from "../../durable/errors.js";
import type { RunQuery, RunRecord, ThreadRecord } from "../../durable/store/store.js";
import { recordOf, type RecordRow } from "../rows.js";
import { COMMON, digestOf, HOLDING, HOLDS_LOCK } from "../sql.js";
import type { Connection } from "./connection.js";
import { ownedBy } from "./logs.js";
import { AT_REST, holderOf } from "./schema.js";
import { anyText, bytesOf, soundText, type Bytes } from "./text.js";

/** Joining JSON to '' makes it plain text, which `json_object` quotes. */
const RECORD = bytesOf(`json_object(
  'runId', run_id, 'token', unique_token,
  'threadId', (SELECT thread_id FROM threads WHERE thread_key = runs.thread_key),
  'queue', queue, 'status', status, 'length', length, 'createdAt', created_at,
  'updatedAt', updated_at, 'graph', graph,
  'metadata', (
    SELECT nullif(json_group_object(key, value) || '', '{}') FROM metadata
    WHERE ${ownedBy("runs.run_key")}
  ),
  'fence', fence, 'owner', owner, 'recoveries', recoveries, 'cancelling', cancelling,
  'wakeAt', wake_at, 'awaitsTurn', awaits_turn, 'version', version, 'joined', joined,
  'lockKey', lock_key, 'lockCount', lock_count, 'awaitsLock', awaits_lock,
  'parent', parent, 'detached', detached, 'owesFollowUp', owes_follow_up,
  'inboxLength', inbox_length, 'seen', inbox_seen, 'taken', inbox_taken
)`);

export const SELECT_RECORDS = `SELECT ${RECORD} AS record FROM`;

const SELECT_THREAD = `
  SELECT length, (
    SELECT ${bytesOf("run_id")} FROM ${holderOf("threads.thread_key")}
  ) AS holder
  FROM threads WHERE thread_id = ?`;

/** The keys of the runs that were last updated in a span of time. Running runs are few. */
const UPDATED_WITHIN = `
  SELECT run_key FROM runs INDEXED BY runs_by_update
  WHERE ${AT_REST} AND updated_at >= ? AND updated_at < ?
  UNION ALL SELECT run_key FROM runs INDEXED BY runs_by_status WHERE status = 'running'`;

/** Sorting this many runs by age takes longer than finding a page of them among all the others. */
const TOO_MANY_TO_SORT = 20_000;

/** The index of the few runs that a query asks among, and what is true of all its rows. */
function narrowIndex({ threadId, status, lock, parent }: RunQuery): [string, string] | [] {
  if (threadId !== undefined && status === "queued")
    return ["thread_lines", `status IN ${HOLDING}`];
  if (threadId !== undefined) return ["runs_by_thread", "TRUE"];
  if (lock !== undefined) return ["lock_lines", "TRUE"];
  return parent === undefined ? [] : ["runs_by_parent", "TRUE"];
}

export const sqlLimit = (limit = Infinity) => (limit === Infinity ? -1 : limit);

export function selectRecords(db: Connection, sql: string, ...values: unknown[]): RunRecord[] {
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

/**
 * SQLite has no statistics to go by, so this names the index to walk: a thread's, a parent's or a
 * lock's, else a label's, else that of the updates.
 */
export function list(db: Connection, query: RunQuery): RunRecord[] {
  const { threadId, after, order, since, before } = query;
  const [index, inIndex = "TRUE"] = narrowIndex(query);
  const labels = rarestFirst(db, Object.entries(query.metadata ?? {}).map(digestOf));
  const leader = index ? undefined : labels.shift();
  const span = index || leader ? undefined : narrowSpan(db, query);
  let runs = "runs";
  if (index) runs = `runs INDEXED BY ${index}`;
  if (span) runs = `(${UPDATED_WITHIN}) CROSS JOIN runs USING (run_key)`;
  // The rarest label leads the search, by the ids of its rows, which hold their runs' keys.
  const source = leader ? "metadata AS leader CROSS JOIN runs ON run_key = leader.id >> 32" : runs;
  const key = leader ? "leader.id" : "run_key";
  const [first, last] = leader ? ["(? << 32)", "(? << 32 | 0xffffffff)"] : ["?", "?"];
  const conditions: [sql: string, value: unknown][] = [
    ["leader.digest = ?", leader],
    ["thread_key = (SELECT thread_key FROM threads WHERE thread_id = ?)", threadId],
    ["queue = ?", query.queue],
    ["status = ?", query.status],
    ["graph = ?", query.graph],
    ["parent = ?", query.parent],
    [`lock_key = ? AND ${HOLDS_LOCK}`, query.lock],
    ["updated_at >= ?", since],
    ["updated_at < ?", before],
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
    `${SELECT_RECORDS} ${source} WHERE ${[inIndex, ...given.map(([sql]) => sql)].join(" AND ")}
     ORDER BY ${key} ${order === "newest" ? "DESC" : "ASC"} LIMIT ?`,
    ...(span ?? []),
    ...given.map(([, value]) => value),
    sqlLimit(query.limit),
  );
}

/** The query's span of time, if it has one with few enough runs in it. */
function narrowSpan(db: Connection, { since, before }: RunQuery): number[] | undefined {
  if (since === undefined && before === undefined) return undefined;
  const span = [since ?? 0, before ?? Number.MAX_SAFE_INTEGER];
  const sql = `SELECT count(*) AS count FROM (${UPDATED_WITHIN} LIMIT ${TOO_MANY_TO_SORT})`;
  return db.all<{ count: number }>(sql, ...span)[0]!.count < TOO_MANY_TO_SORT ? span : undefined;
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
