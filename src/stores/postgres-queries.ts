import { unknownCursor } from "../durable/errors.js";
import type { RunFilter, RunRecord, Store } from "../durable/store/store.js";
import type { Lease } from "./postgres-pool.js";
import { wholeLog, type LogRow } from "./rows.js";

const SELECT_RECORDS = `
  SELECT run_id AS "runId", token, thread_id AS "threadId", queue, status, length,
    floor(extract(epoch FROM created_at) * 1000)::float8 AS "createdAt",
    floor(extract(epoch FROM updated_at) * 1000)::float8 AS "updatedAt"
  FROM rxfabric_runs`;

const SELECT_JOURNAL = `
  SELECT length, entry FROM rxfabric_runs run
  LEFT JOIN rxfabric_entries log ON log.run_key = run.run_key AND position >= $2::bigint
  WHERE run_id = $1 ORDER BY position`;

const SELECT_THREAD_LOG = `
  SELECT length, entry FROM rxfabric_threads thread
  LEFT JOIN rxfabric_thread_entries log
    ON log.thread_key = thread.thread_key AND position >= $2::bigint
  WHERE thread_id = $1 ORDER BY position`;

/** The store's methods over a database that has been set up. */
export function postgresQueries({ query, release }: Lease): Store {
  async function call<Outcome>(procedure: string, ...values: unknown[]): Promise<Outcome> {
    const parameters = values.map((_, index) => `$${index + 1}`).join(", ");
    const sql = `CALL ${procedure}(${parameters}, NULL)`;
    const [row] = await query<{ outcome: Outcome }>(sql, ...values);
    return row!.outcome;
  }

  async function cursorKey(after: string): Promise<unknown> {
    const sql = "SELECT run_key FROM rxfabric_runs WHERE run_id = $1";
    const [row] = await query<{ run_key: unknown }>(sql, after);
    if (!row) throw unknownCursor(after);
    return row.run_key;
  }

  const readLog = (owner: "run" | "thread", sql: string) => async (id: string, from: number) =>
    wholeLog(owner, id, from, await query<LogRow>(sql, id, from));

  return {
    create: ({ runId, token, threadId, queue, status }, entries) =>
      call("rxfabric_create", runId, token, threadId, queue, status, entries),
    append(runId, { expect, token, entries, status, threadEntry }) {
      const [length, statuses] = typeof expect === "number" ? [expect, null] : [null, expect];
      return call("rxfabric_append", runId, token, length, statuses, status, entries, threadEntry);
    },
    get: async (runId) => (await query<RunRecord>(`${SELECT_RECORDS} WHERE run_id = $1`, runId))[0],
    async list(filter) {
      const afterKey = filter.after === undefined ? undefined : await cursorKey(filter.after);
      const [clauses, values] = pageClauses(filter, afterKey);
      return query<RunRecord>(`${SELECT_RECORDS} ${clauses}`, ...values);
    },
    read: readLog("run", SELECT_JOURNAL),
    readThread: readLog("thread", SELECT_THREAD_LOG),
    delete: (runId) => call("rxfabric_delete", runId),
    close: release,
  };
}

/** The end of a query for one page of runs, and the values for its `$1`, `$2` and so on. */
function pageClauses(filter: RunFilter, afterKey: unknown): [string, unknown[]] {
  const values: unknown[] = [];
  const clause = (sql: string, value: unknown) =>
    value === undefined ? "" : `${sql} $${values.push(value)}`;
  const clauses = [
    "WHERE TRUE",
    clause("AND thread_id =", filter.threadId),
    clause("AND queue =", filter.queue),
    clause("AND status =", filter.status),
    clause("AND run_key >", afterKey),
    "ORDER BY run_key",
    clause("LIMIT", filter.limit === Infinity ? undefined : filter.limit),
  ];
  return [clauses.join(" "), values];
}
