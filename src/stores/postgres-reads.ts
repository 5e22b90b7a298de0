import type { DueQuery, RunQuery } from "../durable/store/store.js";
import { IS_HOLDER } from "./postgres-procedures.js";
import { integer, literal } from "./postgres-script.js";
import { digestOf, MAY_FALL_DUE } from "./sql.js";

const SELECT_RECORDS = `
  SELECT run_id AS "runId", token, thread_id AS "threadId", queue, status, length,
    floor(extract(epoch FROM created_at) * 1000)::float8 AS "createdAt",
    floor(extract(epoch FROM updated_at) * 1000)::float8 AS "updatedAt",
    graph, wake_at::text AS "wakeAt", awaits_turn AS "awaitsTurn",
    inbox_length AS "inboxLength", inbox_seen AS seen, inbox_taken AS taken,
    (
      SELECT json_object_agg(key, value ORDER BY position)::text FROM rxfabric_metadata
      WHERE run_key = run.run_key
    ) AS metadata
  FROM`;

export const selectRun = (runId: string): string =>
  `${SELECT_RECORDS} rxfabric_runs run WHERE run_id = ${literal(runId)}`;

export const selectKey = (runId: string): string =>
  `SELECT run_key::text AS key FROM rxfabric_runs WHERE run_id = ${literal(runId)}`;

export function selectPage(query: RunQuery, afterKey: string | undefined): string {
  const { threadId, queue, status, graph, metadata = {}, order, limit = Infinity } = query;
  const [beyond, direction] = order === "newest" ? ["<", "DESC"] : [">", "ASC"];
  const test = (sql: string, value: string | undefined) =>
    value === undefined ? "" : `AND ${sql} ${literal(value)}`;
  const labels = Object.entries(metadata).map(
    (label) => `AND run_key IN (
      SELECT run_key FROM rxfabric_metadata
      WHERE digest = ${literal(digestOf(label))} ${test(`run_key ${beyond}`, afterKey)}
    )`,
  );
  return `${SELECT_RECORDS} rxfabric_runs run WHERE TRUE
    ${test("thread_id =", threadId)} ${test("queue =", queue)} ${test("status =", status)}
    ${test("graph =", graph)} ${test(`run_key ${beyond}`, afterKey)} ${labels.join(" ")}
    ORDER BY run_key ${direction} LIMIT ${integer(limit)}`;
}

export function selectDue({ graph, now, includeRunning, limit }: DueQuery): string {
  const first = `ORDER BY due_at, run_key LIMIT ${integer(limit)}`;
  const kinds = ["due = 'ready'", `due = 'timer' AND due_at <= ${integer(now)}`];
  if (includeRunning) kinds.push("due = 'running'");
  const ranges = kinds.map(
    (kind) => `(
      SELECT * FROM rxfabric_runs
      WHERE ${MAY_FALL_DUE} AND graph = ${literal(graph)} AND ${kind} ${first}
    )`,
  );
  return `${SELECT_RECORDS} (${ranges.join(" UNION ALL ")}) run ${first}`;
}

export const selectThread = (threadId: string): string => `
  SELECT coalesce(length, 0) AS length,
    (SELECT run_id FROM rxfabric_runs WHERE thread_id = ${literal(threadId)} AND ${IS_HOLDER}) AS "heldBy"
  FROM (SELECT) one LEFT JOIN rxfabric_threads ON thread_id = ${literal(threadId)}
  WHERE length IS NOT NULL OR EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = ${literal(threadId)})`;

/** Each kind of log: whose it is, its table, and its owner's column for its length. */
const LOGS = {
  run: ["run", "rxfabric_entries", "length"],
  inbox: ["run", "rxfabric_inbox_entries", "inbox_length"],
  thread: ["thread", "rxfabric_thread_entries", "length"],
} as const;

export function selectLog(
  log: keyof typeof LOGS,
  id: string,
  wanted: number | readonly number[],
): string {
  const [owner, table, length] = LOGS[log];
  const positions =
    typeof wanted === "number"
      ? `>= ${integer(wanted)}`
      : `= ANY (ARRAY[${wanted.map(integer).join(", ")}]::bigint[])`;
  return `
    SELECT ${length} AS length, entry FROM rxfabric_${owner}s owner
    LEFT JOIN ${table} log ON log.${owner}_key = owner.${owner}_key AND position ${positions}
    WHERE ${owner}_id = ${literal(id)} ORDER BY position`;
}
