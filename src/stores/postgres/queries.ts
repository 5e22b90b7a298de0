import { unknownCursor } from "../../durable/errors.js";
import type { StoredSchedule } from "../../durable/store/shared-data.js";
import { codeOf } from "../../durable/store/store-failure.js";
import type { LeasedRun, Store, ThreadInfo, ThreadRecord } from "../../durable/store/store.js";
import { fileArguments, selectFile } from "./files.js";
import { groupCommits } from "./group-commit.js";
import { inGroups } from "./groups.js";
import { logReads } from "./logs.js";
import { memoryDigest, memoryRows, selectMemory } from "./memories.js";
import { procedureName } from "./plpgsql.js";
import type { Database } from "./pool.js";
import type { Procedure } from "./procedures.js";
import {
  momentOf,
  selectDue,
  selectKey,
  selectLeased,
  selectPage,
  selectRuns,
  selectThread,
} from "./reads.js";
import { scheduleRow, selectSchedules } from "./schedules.js";
import { identifier, runScript, whole } from "./script.js";
import { labelRows, selectThreads } from "./threads.js";
import { recordOf, wholeMemory, type MemoryRow, type RecordRow } from "../rows.js";

/** The server has undone the whole write, so it is safe to send again. */
const DEADLOCK = "40P01";

/** For a query that must walk its index, whatever the statistics say of the values that it is given. */
const BY_INDEX = { enable_seqscan: "off", enable_bitmapscan: "off", jit: "off" };

/** The store's reads and writes over a schema that has been set up. */
export function postgresQueries(
  database: Database,
  schema: string,
): Omit<Store, "publish" | "listen" | "close"> {
  const select = <Row>(sql: string, settings = {}) =>
    runScript<Row>(database, { search_path: schema, ...settings }, sql);
  const records = async (sql: string) => (await select<RecordRow>(sql)).map(recordOf);

  async function call<Outcome>(procedure: Procedure, ...args: unknown[]): Promise<Outcome> {
    const values = [schema, database.timeout, ...args];
    const parameters = values.map((_, index) => `$${index + 1}`).join(", ");
    const sql = `CALL ${identifier(schema)}.${procedureName(procedure)}(${parameters}, NULL)`;
    const send = () => database.query<{ outcome: Outcome }>(sql, values);
    const [row] = await send().catch((error: unknown) => {
      if (codeOf(error) === DEADLOCK) return send();
      throw error;
    });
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

    async get(runId) {
      // No run has such an id, and it would make its whole group's query fail.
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

    async claim({ runIds, now, recover, versions, version, lease }) {
      const rule = [whole(now), recover, versions];
      const grant = [version, lease.owner, whole(lease.length)];
      const claimed = await call<string>("claim", runIds, ...rule, ...grant);
      return (JSON.parse(claimed) as RecordRow[]).map(recordOf);
    },

    async renew(runIds, { owner, length }) {
      await call("renew", runIds, owner, whole(length));
    },

    post(runId, { token, expect, fence, inboxLength, id, text, files, cancels, maxUnread }) {
      const conditions = [token, expect, fence, inboxLength];
      return call(
        "post",
        runId,
        ...conditions,
        id,
        text,
        cancels,
        maxUnread,
        ...fileArguments(files),
      );
    },

    async followedUp({ runId, token, length }) {
      await call("followed_up", runId, token, length);
    },

    async sweep(sweep) {
      const scope = "queue" in sweep ? [sweep.queue, false] : [sweep.graph, true];
      const rule = [...scope, sweep.status, momentOf(sweep.before)];
      let deleted = 0;
      while (deleted < sweep.limit) {
        const outcome = await call<string>("sweep", ...rule, whole(sweep.limit - deleted));
        const slice = JSON.parse(outcome) as { deleted: number; isCut: boolean };
        deleted += slice.deleted;
        if (!slice.isCut) break;
      }
      return deleted;
    },

    writeThread(threadId, { expect, entry, prune, files }) {
      return call("write_thread", threadId, expect, entry, prune, ...fileArguments(files));
    },

    labelThread(threadId, labels, maxLabels) {
      const rows = JSON.stringify(labelRows(labels));
      return call("label_thread", threadId, rows, Object.keys(labels), maxLabels);
    },

    async listThreads(query) {
      const rows = await select<{ json: string }>(selectThreads(query), BY_INDEX);
      return rows.map(({ json }) => JSON.parse(json) as ThreadInfo);
    },

    async readMemory(memory) {
      const [row] = await select<MemoryRow>(selectMemory(memory), BY_INDEX);
      return row && wholeMemory(memory, row);
    },

    addToMemory: (write) => call("add_to_memory", JSON.stringify(memoryRows([write]))),

    async foldMemory(fold) {
      await call("fold_memory", memoryDigest(fold), fold.token, fold.length - 1, fold.entry);
    },

    async readFile(owner, hash) {
      const [row] = await select<{ base64: string }>(selectFile(owner, hash), BY_INDEX);
      return row && new Uint8Array(Buffer.from(row.base64, "base64"));
    },

    deleteMemory: async (memory) => (await call("delete_memory", memoryDigest(memory))) === "ok",
    schedules: async (scope, dueBy) => select<StoredSchedule>(selectSchedules(scope, dueBy)),
    writeSchedule: (write) => call("write_schedule", JSON.stringify(scheduleRow(write))),
    delete: async (runId) => (await call("delete", runId)) === "ok",
    deleteThread: async (threadId) => (await call("delete_thread", threadId)) === "ok",
    due: async (query) => records(selectDue(query)),
    leased: async (owner) => select<LeasedRun>(selectLeased(owner)),
    getThread: async (threadId) => (await select<ThreadRecord>(selectThread(threadId)))[0],
  };
}
