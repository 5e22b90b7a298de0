// A thread's labels repeat its id and its time, so one index gives a label's threads in their order.
import type { Metadata, ThreadInfo, ThreadQuery } from "../../durable/store/store.js";
import { COMMON, digestOf } from "../sql.js";
import type { Connection } from "./connection.js";
import { sqlLimit } from "./records.js";
import { holderOf } from "./schema.js";
import { anyText, bytesOf, type Bytes } from "./text.js";

const INFO = bytesOf(`json_object(
  'id', thread_id,
  'metadata', json((
    SELECT json_group_object(key, value) FROM thread_labels WHERE thread_key = listed.thread_key
  )),
  'status', coalesce(
    (SELECT status FROM ${holderOf("listed.thread_key")}),
    (
      SELECT status FROM runs INDEXED BY runs_by_thread
      WHERE thread_key = listed.thread_key AND joined IS NULL ORDER BY run_key DESC LIMIT 1
    ),
    'done'
  ),
  'updatedAt', updated_at
)`);

const selectPage = (source: string, condition: string) => `
  SELECT ${INFO} AS info FROM ${source} WHERE (updated_at, thread_id) < (?1, ?2) AND ${condition}
  ORDER BY updated_at DESC, thread_id DESC LIMIT ?3`;

const SELECT_ALL = selectPage("threads AS listed INDEXED BY threads_by_update", "TRUE");

/** Walks the threads of the rarest of the digests in ?4, and looks the others up. */
const SELECT_LABELLED = selectPage(
  "thread_labels AS listed INDEXED BY threads_by_label",
  `digest = (
    SELECT value FROM (
      SELECT value, (
        SELECT count(*) FROM (SELECT 1 FROM thread_labels WHERE digest = wanted.value LIMIT ?5)
      ) AS count FROM json_each(?4) AS wanted
    ) ORDER BY count LIMIT 1
  ) AND NOT EXISTS (
    SELECT 1 FROM json_each(?4) AS wanted WHERE NOT EXISTS (
      SELECT 1 FROM thread_labels INDEXED BY threads_by_label
      WHERE digest = wanted.value AND updated_at = listed.updated_at AND thread_id = listed.thread_id
    )
  )`,
);

export function listThreads(db: Connection, query: ThreadQuery): ThreadInfo[] {
  const { metadata = {}, after = { updatedAt: Infinity, id: "" }, limit } = query;
  const digests = Object.entries(metadata).map(digestOf);
  const page = [after.updatedAt, after.id, sqlLimit(limit)];
  const labels = [JSON.stringify(digests), digests.length > 1 ? COMMON : 0];
  const rows =
    digests.length === 0
      ? db.all<{ info: Bytes }>(SELECT_ALL, ...page)
      : db.all<{ info: Bytes }>(SELECT_LABELLED, ...page, ...labels);
  return rows.map(({ info }) => JSON.parse(anyText(info)) as ThreadInfo);
}

/** Moves a thread to the top of the list. */
export function touchThread(db: Connection, threadKey: number | null, now: number): void {
  if (threadKey === null) return;
  for (const table of ["threads", "thread_labels"]) {
    const sql = `UPDATE ${table} SET updated_at = ?1 WHERE thread_key = ?2 AND updated_at <> ?1`;
    db.run(sql, now, threadKey);
  }
}

/** `ifSet` says what becomes of a label whose key the thread has. */
export function addLabels(
  db: Connection,
  threadKey: number,
  labels: Metadata,
  ifSet: "REPLACE" | "IGNORE",
): void {
  const sql = `INSERT OR ${ifSet} INTO thread_labels
    SELECT thread_key, ?, ?, ?, updated_at, thread_id FROM threads WHERE thread_key = ?`;
  for (const label of Object.entries(labels)) db.run(sql, ...label, digestOf(label), threadKey);
}

/** How many labels a thread has beside those with these keys. */
export function countOtherLabels(db: Connection, threadKey: number, keys: string[]): number {
  const sql = `SELECT count(*) AS count FROM thread_labels
    WHERE thread_key = ? AND key NOT IN (SELECT value FROM json_each(?))`;
  return db.all<{ count: number }>(sql, threadKey, JSON.stringify(keys))[0]!.count;
}
