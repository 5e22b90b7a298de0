import type { DueQuery, RunQuery } from "../../durable/store/store.js";
import { integer, literal, millisecondsAt } from "./script.js";
import { digestOf, HOLDING, HOLDS_LOCK, MAY_FALL_DUE, MAY_FALL_DUE_ON_QUEUE } from "../sql.js";

export const IS_HOLDER = `status IN ${HOLDING} AND NOT awaits_turn`;

/** A step sets `stepped_at`, because a change to `updated_at`, which has an index, costs far more. */
const UPDATED_AT = "greatest(updated_at, stepped_at)";

/** The last moment of a JavaScript date, which Postgres can hold too. */
const LAST_MOMENT = 8.64e15;

/** To be followed by the runs, under the name `stored`. */
export const SELECT_RECORDS = `
  SELECT run_id AS "runId", token, thread_id AS "threadId", queue, status, length, fence,
    ${millisecondsAt("created_at")}::float8 AS "createdAt",
    ${millisecondsAt(UPDATED_AT)}::float8 AS "updatedAt",
    graph, owner, recoveries, wake_at::text AS "wakeAt", awaits_turn AS "awaitsTurn", cancelling,
    inbox_length AS "inboxLength", inbox_seen AS seen, inbox_taken AS taken,
    version, joined, parent, detached, owes_follow_up AS "owesFollowUp",
    lock_key AS "lockKey", lock_count::float8 AS "lockCount", awaits_lock AS "awaitsLock",
    (
      SELECT json_object_agg(key, value ORDER BY position)::text FROM rxfabric_metadata
      WHERE run_key = stored.run_key
    ) AS metadata
  FROM`;

export const selectRuns = (runIds: readonly string[]): string =>
  `${SELECT_RECORDS} rxfabric_runs stored WHERE run_id IN (${runIds.map(literal).join(", ")})`;

export const selectKey = (runId: string): string =>
  `SELECT run_key::text AS key FROM rxfabric_runs WHERE run_id = ${literal(runId)}`;

export const selectLeased = (owner: string): string => `
  SELECT run_id AS "runId", inbox_length AS "inboxLength" FROM rxfabric_runs
  WHERE owner = ${literal(owner)} ORDER BY run_key + 0`;

/** The first whole millisecond from a time on that a `timestamptz` can hold. */
export const momentOf = (milliseconds: number): number =>
  Math.max(0, Math.min(Math.ceil(milliseconds), LAST_MOMENT));

export const timestampAt = (moment: string): string =>
  `timestamptz 'epoch' + ${moment} * interval '1 millisecond'`;

const timestamp = (milliseconds: number) => timestampAt(integer(momentOf(milliseconds)));

/** In a form that indexes serve. Only a running run has a step that is later than `updated_at`. */
function updatedBetween({ since, before }: RunQuery): string {
  const bounds: string[] = [];
  if (since !== undefined) bounds.push(`>= ${timestamp(since)}`);
  if (before !== undefined) bounds.push(`< ${timestamp(before)}`);
  if (bounds.length === 0) return "";
  const within = (time: string) => bounds.map((bound) => `${time} ${bound}`).join(" AND ");
  return `AND (${within("updated_at")} OR status = 'running')
    AND (status <> 'running' OR ${within(UPDATED_AT)})`;
}

/**
 * A lock's holders and a thread's line are few. The `OFFSET` keeps the planner from looking for them
 * among all the runs of a status.
 */
function runsToSearch({ threadId, status, lock }: RunQuery): string {
  const where = (condition: string) => `(SELECT * FROM rxfabric_runs WHERE ${condition} OFFSET 0)`;
  if (lock !== undefined)
    return `${where(`lock_key = ${literal(lock)} AND ${HOLDS_LOCK}`)} holders`;
  if (threadId === undefined || status !== "queued") return "rxfabric_runs";
  const onThread = (place: string) => where(`thread_id = ${literal(threadId)} AND ${place}`);
  return `(${onThread(IS_HOLDER)} UNION ALL ${onThread("awaits_turn")}) in_line`;
}

export function selectPage(query: RunQuery, afterKey: string | undefined): string {
  const { threadId, queue, status, graph, metadata = {}, since, order, limit = Infinity } = query;
  const beyond = order === "newest" ? "<" : ">";
  const direction = order === "newest" ? "DESC" : "ASC";
  const test = (sql: string, value: string | undefined) =>
    value === undefined ? "" : `AND ${sql} ${literal(value)}`;
  const labels = Object.entries(metadata).map(
    (label) => `AND run_key IN (
      SELECT run_key FROM rxfabric_metadata
      WHERE digest = ${literal(digestOf(label))} ${test(`run_key ${beyond}`, afterKey)}
    )`,
  );
  // The planner cannot know that recent runs come last, and would pass all the others to find them.
  const startsLate = since !== undefined && order !== "newest" && afterKey === undefined;
  const inOrder = (key: string) => `ORDER BY ${key} ${direction} LIMIT ${integer(limit)}`;
  return `${SELECT_RECORDS} (
    SELECT * FROM ${runsToSearch(query)} WHERE TRUE
    ${test("thread_id =", threadId)} ${test("queue =", queue)} ${test("status =", status)}
    ${test("graph =", graph)} ${test(`run_key ${beyond}`, afterKey)} ${labels.join(" ")}
    ${test("parent =", query.parent)} ${updatedBetween(query)}
    ${inOrder(startsLate ? "run_key + 0" : "run_key")}
  ) stored ${inOrder("run_key")}`;
}

export function selectDue(query: DueQuery): string {
  const { now, recover, limit, versions } = query;
  const scope =
    "queue" in query
      ? `${MAY_FALL_DUE_ON_QUEUE} AND queue = ${literal(query.queue)}`
      : `${MAY_FALL_DUE} AND graph = ${literal(query.graph)}`;
  const kinds = ["due = 'ready'", `due = 'timer' AND due_at <= ${integer(now)}`];
  if (recover)
    kinds.push(`due = 'running' AND due_at <= ${millisecondsAt("statement_timestamp()")}`);
  const fitsVersion = versions
    ? `AND (version IS NULL OR owes_follow_up OR version = ANY (ARRAY[${versions.map(literal).join(", ")}]::text[]))`
    : "";
  const first = `ORDER BY due_at, run_key LIMIT ${integer(limit)}`;
  const ranges = kinds.map(
    (kind) => `(SELECT * FROM rxfabric_runs WHERE ${scope} AND ${kind} ${fitsVersion} ${first})`,
  );
  return `${SELECT_RECORDS} (${ranges.join(" UNION ALL ")}) stored ${first}`;
}

export const selectThread = (threadId: string): string => `
  SELECT coalesce(length, 0) AS length,
    (SELECT run_id FROM rxfabric_runs WHERE thread_id = ${literal(threadId)} AND ${IS_HOLDER}) AS "heldBy"
  FROM (SELECT) one LEFT JOIN rxfabric_threads ON thread_id = ${literal(threadId)}
  WHERE length IS NOT NULL OR EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = ${literal(threadId)})`;
