import { pageLength } from "../../durable/store/rules.js";
import type { Page } from "../../durable/store/store.js";
import { wholeLog, type LogOwner, type LogRow } from "../rows.js";
import type { Connection } from "./connection.js";
import { bytesOf, soundText, type Bytes } from "./text.js";

/** True of the entries of the run or thread with this key. */
export const ownedBy = (key: string): string =>
  `id BETWEEN (${key} << 32) AND (${key} << 32 | 0xffffffff)`;

/** The most positions that an id has room for. */
const ALL = 2 ** 32;

const ENTRY = `${bytesOf("entry")} AS entry`;

/** Selects a log from the position ?2 on, and at most ?3 positions of it. */
const selectTail = (owner: "run" | "thread", table: string, length: string, column = ENTRY) => `
  SELECT ${length} AS length, id & 0xffffffff AS position, ${column} FROM ${owner}s
  LEFT JOIN ${table} ON id >= (${owner}_key << 32 | ?2)
    AND id < (${owner}_key << 32 | min(${length}, ?2 + ?3))
  WHERE ${owner}_id = ?1 AND ${length} > ?2 ORDER BY id`;

const SELECT_JOURNAL = selectTail("run", "entries", "length");
const SELECT_INBOX = selectTail("run", "inbox_entries", "inbox_length");
const SELECT_THREAD = selectTail("thread", "thread_entries", "length");

/** SQLite knows an entry's size without reading it. */
const SELECT_SIZES = selectTail("run", "entries", "length", "octet_length(entry) AS size");
const SELECT_TOTAL_SIZE = `SELECT total(size) AS size FROM (${SELECT_SIZES})`;

const SELECT_AT = `
  SELECT length, wanted.value AS position, ${ENTRY}
  FROM threads CROSS JOIN json_each(?2) AS wanted
  LEFT JOIN thread_entries AS log ON log.id = (thread_key << 32 | wanted.value)
  WHERE thread_id = ?1 AND wanted.value < length ORDER BY wanted.key`;

type RawRow = Omit<LogRow, "entry"> & { readonly entry: Bytes | null };

function selectRows(db: Connection, owner: LogOwner, sql: string, id: string, ...more: unknown[]) {
  return db.all<RawRow>(sql, id, ...more).map(({ length, position, entry }) => ({
    length,
    position,
    entry: entry && soundText(owner, id, entry),
  }));
}

const tailReader =
  (owner: LogOwner, sql: string) =>
  (db: Connection, id: string, from: number): string[] =>
    wholeLog(owner, id, from, selectRows(db, owner, sql, id, from, ALL));

const readWholeJournal = tailReader("run", SELECT_JOURNAL);
export const readInbox = tailReader("inbox", SELECT_INBOX);
export const readThread = tailReader("thread", SELECT_THREAD);

export function readJournal(db: Connection, runId: string, from: number, page?: Page): string[] {
  if (!page) return readWholeJournal(db, runId, from);
  return db.snapshot(() => {
    const rows = selectRows(db, "run", SELECT_JOURNAL, runId, from, countIn(db, runId, from, page));
    return wholeLog("run", runId, from, rows, page);
  });
}

/** How many entries a page may have. Each row costs a call of the driver, so their sum is asked for first. */
function countIn(db: Connection, runId: string, from: number, page: Page): number {
  const most = Math.min(page.entries, ALL);
  const [sum] = db.all<{ size: number }>(SELECT_TOTAL_SIZE, runId, from, most);
  if (sum!.size < page.bytes) return most;
  const rows = db.all<{ size: number | null }>(SELECT_SIZES, runId, from, most);
  const sizes = rows.map(({ size }) => size ?? 0);
  return pageLength(sizes, page);
}

export function readThreadAt(db: Connection, threadId: string, positions: readonly number[]) {
  const rows = selectRows(db, "thread", SELECT_AT, threadId, JSON.stringify(positions));
  return wholeLog("thread", threadId, positions, rows);
}
