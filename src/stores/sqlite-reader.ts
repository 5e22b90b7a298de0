import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { importPeer } from "../durable/store/import-peer.js";
import { storeFailed } from "../durable/store/store-failure.js";
import type { RunQuery, RunRecord } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";
import { guard } from "./guard.js";
import type { StoreReader } from "./reader.js";
import { Connection, patiently } from "./sqlite-connection.js";
import { inspect, notAStore, storeName, versionOf } from "./sqlite-file.js";
import { sqliteQueries } from "./sqlite-queries.js";
import { SCHEMA_VERSION } from "./sqlite-schema.js";
import { anyText, bytesOf, type Bytes } from "./sqlite-text.js";

/** Opens a store's file for reading alone. It makes no file and migrates none, and SQLite refuses every write. */
export async function sqliteReader(path: string): Promise<StoreReader> {
  if (!existsSync(path)) {
    throw new GraphError("INVALID_STORE", `There is no file ${quote(path)}. Check the path.`);
  }
  const { default: Database } = await importPeer("libsql", () => import("libsql"));
  const name = storeName(path);
  let opened: Connection | undefined;
  try {
    await patiently(() => inspect(Database, path));
    const db = (opened = await patiently(
      () => new Connection(Database, `${pathToFileURL(path).href}?mode=ro`),
    ));
    const version = await patiently(() => versionOf(db, path));
    if (version === 0) throw notAStore(path);
    const queries = { ...sqliteQueries(db), close: async () => db.close() };
    if (version === SCHEMA_VERSION) return { store: guard(name, queries), isCurrent: true };

    const find = (query: RunQuery & { runId?: string }) => patiently(() => findInFirst(db, query));
    const get = async (runId: string) => (await find({ runId }))[0];
    const { create, append, read, readThread, close } = queries;
    const unchanged = { create, append, read, readThread, delete: queries.delete, close };
    return { store: guard(name, { ...unchanged, get, find, list: find }), isCurrent: false };
  } catch (cause) {
    opened?.close();
    throw storeFailed(name, "open", cause);
  }
}

const FIRST_RECORD = bytesOf(`json_object(
  'runId', run_id, 'token', token, 'threadId', thread_id, 'queue', queue, 'status', status,
  'length', length, 'createdAt', created_at, 'updatedAt', updated_at
)`);

/** Lists the runs of schema version 1, which have neither a graph's name nor metadata. */
function findInFirst(db: Connection, query: RunQuery & { runId?: string }): RunRecord[] {
  if (query.graph !== undefined || Object.keys(query.metadata ?? {}).length > 0) return [];
  const [beyond, direction] = query.order === "newest" ? ["<", "DESC"] : [">", "ASC"];
  const given = Object.entries({
    "run_id = ?": query.runId,
    "thread_id = ?": query.threadId,
    "queue = ?": query.queue,
    "status = ?": query.status,
    [`run_key ${beyond} (SELECT run_key FROM runs WHERE run_id = ?)`]: query.after,
  }).filter(([, value]) => value !== undefined);
  const rows = db.all<{ record: Bytes }>(
    `SELECT ${FIRST_RECORD} AS record FROM runs LEFT JOIN threads USING (thread_key)
     WHERE ${["TRUE", ...given.map(([sql]) => sql)].join(" AND ")}
     ORDER BY run_key ${direction} LIMIT ?`,
    ...given.map(([, value]) => value),
    query.limit ?? -1,
  );
  return rows.map(({ record }) => JSON.parse(anyText(record)) as RunRecord);
}
