import { unknownCursor } from "../durable/errors.js";
import type { LeasedRun, Store, ThreadRecord } from "../durable/store/store.js";
import { groupCommits } from "./postgres-group-commit.js";
import { inGroups } from "./postgres-groups.js";
import { logReads } from "./postgres-logs.js";
import { procedureName } from "./postgres-plpgsql.js";
import type { Database } from "./postgres-pool.js";
import type { Procedure } from "./postgres-procedures.js";
import {
  selectDue,
  selectKey,
  selectLeased,
  selectPage,
  selectRuns,
  selectThread,
} from "./postgres-reads.js";
import { identifier, runScript, whole } from "./postgres-script.js";
import { recordOf, type RecordRow } from "./rows.js";
import { UNBUILT } from "./unbuilt.js";

/** The store's reads and writes over a schema that has been set up. */
export function postgresQueries(
  database: Database,
  schema: string,
): Omit<Store, "publish" | "listen" | "close"> {
  const select = <Row>(sql: string) => runScript<Row>(database, { search_path: schema }, sql);
  const records = async (sql: string) => (await select<RecordRow>(sql)).map(recordOf);

  async function call<Outcome>(procedure: Procedure, ...args: unknown[]): Promise<Outcome> {
    const values = [schema, database.timeout, ...args];
    const parameters = values.map((_, index) => `$${index + 1}`).join(", ");
    const sql = `CALL ${identifier(schema)}.${procedureName(procedure)}(${parameters}, NULL)`;
    const [row] = await database.query<{ outcome: Outcome }>(sql, values);
    return row!.outcome;
  }

  const getInGroup = inGroups(async (runIds: readonly string[]) => {
    const rows = await select<RecordRow>(selectRuns(runIds));
    const byId = new Map(rows.map((row) => [row.runId, row]));
    return runIds.map((runId) => byId.get(runId));
  });

  return {
    ...groupCommits(call),
    ...logReads(select),
    ...UNBUILT,

    async get(runId) {
      // No run has such an id, and it would spoil the message of its whole group.
      if (runId.includes("\0")) return undefined;
      const row = await getInGroup(runId);
      return row && recordOf(row);
    },

    async list(query) {
      const { after } = query;
      const [cursor] = after === undefined ? [] : await select<{ key: string }>(selectKey(after));
      if (after !== undefined && !cursor) throw unknownCursor(after);
      return records(selectPage(query, cursor?.key));
    },

    async claim({ runIds, now, recover, lease }) {
      const grant = [lease.owner, whole(lease.length)];
      const claimed = await call<string>("claim", runIds, whole(now), recover, ...grant);
      return (JSON.parse(claimed) as RecordRow[]).map(recordOf);
    },

    async renew(runIds, { owner, length }) {
      await call("renew", runIds, owner, whole(length));
    },

    post(runId, { token, expect, fence, inboxLength, id, text, cancels, maxUnread }) {
      const conditions = [token, expect, fence, inboxLength];
      return call("post", runId, ...conditions, id, text, cancels, maxUnread);
    },

    writeThread: (threadId, { expect, entry, prune }) =>
      call("write_thread", threadId, expect, entry, prune),
    delete: async (runId) => (await call("delete", runId)) === "ok",
    deleteThread: async (threadId) => (await call("delete_thread", threadId)) === "ok",
    due: async (query) => records(selectDue(query)),
    leased: async (owner) => select<LeasedRun>(selectLeased(owner)),
    getThread: async (threadId) => (await select<ThreadRecord>(selectThread(threadId)))[0],
  };
}
