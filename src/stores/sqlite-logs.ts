import { wholeLog, type LogOwner } from "./rows.js";
import type { Connection } from "./sqlite-connection.js";
import { bytesOf, soundText, type Bytes } from "./sqlite-text.js";

/** True of the entries of the run or thread with this key. */
export const ownedBy = (key: string): string =>
  `id BETWEEN (${key} << 32) AND (${key} << 32 | 0xffffffff)`;

const selectTail = (owner: "run" | "thread", entries: string, length: string) => `
  SELECT ${length} AS length, ${bytesOf("entry")} AS entry FROM ${owner}s
  LEFT JOIN ${entries} ON id >= (${owner}_key << 32 | ?2) AND id < (${owner}_key << 32 | ${length})
  WHERE ${owner}_id = ?1 AND ${length} > ?2 ORDER BY id`;

const SELECT_AT = `
  SELECT log_length AS length, ${bytesOf("entry")} AS entry
  FROM threads CROSS JOIN json_each(?2) AS position
  LEFT JOIN thread_entries AS log ON log.id = (thread_key << 32 | position.value)
  WHERE thread_id = ?1 AND position.value < log_length ORDER BY position.key`;

const reader =
  <Wanted extends number | readonly number[]>(owner: LogOwner, sql: string) =>
  (db: Connection, id: string, wanted: Wanted): string[] => {
    const value = typeof wanted === "number" ? wanted : JSON.stringify(wanted);
    const rows = db
      .all<{ length: number; entry: Bytes | null }>(sql, id, value)
      .map(({ length, entry }) => ({ length, entry: entry && soundText(owner, id, entry) }));
    return wholeLog(owner, id, wanted, rows);
  };

export const readJournal = reader<number>("run", selectTail("run", "entries", "length"));
export const readInbox = reader<number>(
  "inbox",
  selectTail("run", "inbox_entries", "inbox_length"),
);
export const readThread = reader<number>(
  "thread",
  selectTail("thread", "thread_entries", "log_length"),
);
export const readThreadAt = reader<readonly number[]>("thread", SELECT_AT);
