// A memory's entries have the positions from its `start` up to its `length`.
import { randomUUID } from "node:crypto";
import type {
  MemoryFold,
  MemoryId,
  MemoryLog,
  MemoryWrite,
} from "../../durable/store/shared-data.js";
import { wholeMemory } from "../rows.js";
import type { Connection } from "./connection.js";
import { ownedBy } from "./logs.js";
import { anyText, bytesOf, soundText, type Bytes } from "./text.js";

const NAMED = "name = ?1 AND key = ?2";

/** As one row, since the driver takes far longer over a row than SQLite does. */
const SELECT_LOG = `
  SELECT ${bytesOf("token")} AS token, ${bytesOf("revision")} AS revision, start, length, (
    SELECT ${bytesOf("json_group_array(entry)")}
    FROM (SELECT entry FROM memory_entries WHERE ${ownedBy("memory_key")} ORDER BY id)
  ) AS entries
  FROM memories WHERE ${NAMED}`;

interface LogRow {
  readonly token: Bytes;
  readonly revision: Bytes | null;
  readonly start: number;
  readonly length: number;
  readonly entries: Bytes;
}

export function readMemory(db: Connection, memory: MemoryId): MemoryLog | undefined {
  const [row] = db.all<LogRow>(SELECT_LOG, memory.name, memory.key);
  if (!row) return undefined;
  const entries = soundText("memory", memory.name, row.entries);
  const revision = row.revision && anyText(row.revision);
  return wholeMemory(memory, { ...row, token: anyText(row.token), revision, entries });
}

export function memoriesAllow(db: Connection, writes: readonly MemoryWrite[] = []): boolean {
  const sql = `SELECT 1 WHERE (SELECT revision FROM memories WHERE ${NAMED}) IS ?3`;
  return writes.every(
    ({ name, key, revision }) => !revision || db.all(sql, name, key, revision.expect).length > 0,
  );
}

export function addToMemory(db: Connection, write: MemoryWrite) {
  if (!memoriesAllow(db, [write])) return "memory-changed";
  addMemoryEntry(db, write);
  return "ok";
}

export function addMemoryEntry(db: Connection, { name, key, entry, revision }: MemoryWrite): void {
  db.run(
    `INSERT INTO memories (name, key, token, start, length, revision) VALUES (?1, ?2, ?3, 0, 1, ?4)
     ON CONFLICT (name, key) DO UPDATE SET length = length + 1, revision = coalesce(?4, revision)`,
    ...[name, key, randomUUID(), revision?.next ?? null],
  );
  db.run(
    `INSERT INTO memory_entries
     SELECT memory_key << 32 | (length - 1), ?3 FROM memories WHERE ${NAMED}`,
    ...[name, key, entry],
  );
}

export function foldMemory(db: Connection, { name, key, token, length, entry }: MemoryFold): void {
  const start = length - 1;
  const [folded] = db.all<{ key: number }>(
    `UPDATE memories SET start = ?4 WHERE ${NAMED} AND token = ?3 AND start < ?4 AND length > ?4
     RETURNING memory_key AS key`,
    ...[name, key, token, start],
  );
  if (!folded) return;
  const replaced = "id BETWEEN (?1 << 32) AND (?1 << 32 | ?2)";
  db.run(`DELETE FROM memory_entries WHERE ${replaced}`, folded.key, start);
  db.run("INSERT INTO memory_entries VALUES (? << 32 | ?, ?)", folded.key, start, entry);
}

export function deleteMemory(db: Connection, { name, key }: MemoryId): boolean {
  const sql = `DELETE FROM memories WHERE ${NAMED} RETURNING memory_key AS key`;
  const [deleted] = db.all<{ key: number }>(sql, name, key);
  if (deleted) db.run(`DELETE FROM memory_entries WHERE ${ownedBy("?1")}`, deleted.key);
  return deleted !== undefined;
}
