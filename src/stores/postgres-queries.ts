import { unknownCursor } from "../durable/errors.js";
import { turnLimit } from "../durable/store/rules.js";
import type { RunQuery, Store, ThreadRecord } from "../durable/store/store.js";
import { groupCommits, type StepCommit } from "./postgres-group-commit.js";
import type { Lease } from "./postgres-pool.js";
import type { Procedure } from "./postgres-procedures.js";
import {
  selectDue,
  selectKey,
  selectLog,
  selectPage,
  selectRun,
  selectThread,
} from "./postgres-reads.js";
import { identifier, runScript } from "./postgres-script.js";
import { recordOf, wholeLog, type LogOwner, type LogRow, type RecordRow } from "./rows.js";
import { digestOf } from "./sql.js";

/** The store's methods over a schema that has been set up. */
export function postgresQueries(lease: Lease, schema: string): Required<Store> {
  const select = <Row>(sql: string) => runScript<Row>(lease, { search_path: schema }, sql);
  const records = async (sql: string) => (await select<RecordRow>(sql)).map(recordOf);
  const readLog = (log: LogOwner) => async (id: string, wanted: number | readonly number[]) =>
    wholeLog(log, id, wanted, await select<LogRow>(selectLog(log, id, wanted)));

  async function call<Outcome>(procedure: Procedure, ...args: unknown[]): Promise<Outcome> {
    const values = [schema, lease.timeout, ...args];
    const parameters = values.map((_, index) => `$${index + 1}`).join(", ");
    const sql = `CALL ${identifier(schema)}.rxfabric_${procedure}(${parameters}, NULL)`;
    const [row] = await lease.query<{ outcome: Outcome }>(sql, values);
    return row!.outcome;
  }

  async function find(query: RunQuery) {
    const { after } = query;
    const [cursor] = after === undefined ? [] : await select<{ key: string }>(selectKey(after));
    if (after !== undefined && !cursor) throw unknownCursor(after);
    return records(selectPage(query, cursor?.key));
  }

  const appendOne: Store["append"] = (
    runId,
    { expect, token, entries, status, threadEntry, wakeAt, inbox },
  ) => {
    const fence = typeof expect === "number" ? [token, expect, null] : [token, null, expect];
    const progress = [wakeAt, inbox?.seen, inbox?.taken];
    return call("append", runId, ...fence, status, entries, threadEntry, ...progress);
  };

  async function appendSteps(commits: readonly StepCommit[]): Promise<Set<number>> {
    const stored = await call<string>(
      "append_steps",
      commits.map(({ runId }) => runId),
      commits.map(({ token }) => token),
      commits.map(({ expect }) => expect),
      commits.map(({ entries }) => entries.length),
      commits.flatMap(({ entries }, owner) => entries.map(() => owner)),
      commits.flatMap(({ entries }) => [...entries.keys()]),
      commits.flatMap(({ entries }) => entries),
    );
    return new Set(JSON.parse(stored) as number[]);
  }

  return {
    create(run, entries) {
      const { runId, token, threadId, queue, status, graph, metadata = {} } = run;
      const labels = [
        Object.keys(metadata),
        Object.values(metadata),
        Object.entries(metadata).map(digestOf),
      ];
      const record = [runId, token, threadId, queue, status];
      return call("create", ...record, entries, graph, ...labels, turnLimit(run));
    },
    append: groupCommits(appendOne, appendSteps),
    post: (runId, { token, id, text, maxUnread }) =>
      call("post", runId, token, id, text, maxUnread),
    writeThread: (threadId, { expect, entry, prune }) =>
      call("write_thread", threadId, expect, entry, prune),
    delete: async (runId) => (await call("delete", runId)) === "ok",
    deleteThread: async (threadId) => (await call("delete_thread", threadId)) === "ok",
    get: async (runId) => (await records(selectRun(runId)))[0],
    list: find,
    find,
    due: async (query) => records(selectDue(query)),
    getThread: async (threadId) => (await select<ThreadRecord>(selectThread(threadId)))[0],
    read: readLog("run"),
    readInbox: readLog("inbox"),
    readThread: readLog("thread"),
    readThreadAt: readLog("thread"),
    close: lease.release,
  };
}
