import { pageLength } from "../../durable/store/rules.js";
import type { Page, Store } from "../../durable/store/store.js";
import { inGroups } from "./groups.js";
import { integer, literal } from "./script.js";
import { wholeLog, type LogOwner, type LogRow } from "../rows.js";

type Select = <Row>(sql: string) => Promise<Row[]>;

/** Each kind of log: whose it is, its table, and its owner's column for its length. */
const LOGS = {
  run: ["run", "rxfabric_entries", "length"],
  inbox: ["run", "rxfabric_inbox_entries", "inbox_length"],
  thread: ["thread", "rxfabric_thread_entries", "length"],
} as const;

const NO_LIMIT: Page = { entries: Infinity, bytes: Infinity };

/** The most that one read of a group gets, so that a group's reply stays small. */
const SHORT: Page = { entries: 100, bytes: 16_384 };

/**
 * Entries of the log of `stored`, each with the `bytes` up to its end. `octet_length` reads only the
 * header of a long text, so an entry that is then left out is never fetched.
 */
function selectEntries(log: LogOwner, positions: string, limit: number): string {
  const [owner, table] = LOGS[log];
  return `
    SELECT position, entry,
      sum(octet_length(entry)) OVER (ORDER BY position ROWS UNBOUNDED PRECEDING) AS bytes
    FROM ${table} WHERE ${owner}_key = stored.${owner}_key AND position ${positions}
    ORDER BY position LIMIT ${integer(limit)}`;
}

function selectLog(log: LogOwner, id: string, wanted: number | readonly number[], page: Page) {
  const [owner, , length] = LOGS[log];
  const positions =
    typeof wanted === "number"
      ? `>= ${integer(wanted)}`
      : `= ANY (ARRAY[${wanted.map(integer).join(", ")}]::bigint[])`;
  return `
    SELECT ${length} AS length, position, entry FROM rxfabric_${owner}s stored
    LEFT JOIN LATERAL (${selectEntries(log, positions, page.entries)}) log
      ON bytes - octet_length(entry) < ${integer(page.bytes)}
    WHERE ${owner}_id = ${literal(id)} ORDER BY position`;
}

/** A log from a position on. */
interface Tail {
  readonly id: string;
  readonly from: number;
}

/** A row for each tail that is short and whole, with its entries as JSON. */
function selectShortTails(log: LogOwner, tails: readonly Tail[]): string {
  const [owner, , length] = LOGS[log];
  const values = tails.map(({ id, from }, place) => `(${place}, ${literal(id)}, ${integer(from)})`);
  return `
    SELECT place, coalesce(entries, '[]')::text AS entries
    FROM (VALUES ${values.join(", ")}) wanted (place, id, start)
    JOIN rxfabric_${owner}s stored ON ${owner}_id = id, LATERAL (
      SELECT count(*), json_agg(entry ORDER BY position) AS entries
      FROM (${selectEntries(log, ">= start", SHORT.entries)}) log WHERE bytes <= ${SHORT.bytes}
    ) found
    WHERE count = ${length} - start`;
}

/** The store's ways to read a log. Short reads that coincide share a round trip. */
export function logReads(
  select: Select,
): Pick<Store, "read" | "readInbox" | "readThread" | "readThreadAt"> {
  async function readAlone(
    log: LogOwner,
    id: string,
    wanted: number | readonly number[],
    page?: Page,
  ) {
    const rows = await select<LogRow>(selectLog(log, id, wanted, page ?? NO_LIMIT));
    return wholeLog(log, id, wanted, rows, page);
  }

  function reader(log: LogOwner) {
    const readInGroup = inGroups(async (tails: readonly Tail[]) => {
      if (tails.length === 1) return [undefined];
      const rows = await select<{ place: number; entries: string }>(selectShortTails(log, tails));
      const byPlace = new Map(rows.map((row) => [row.place, JSON.parse(row.entries) as string[]]));
      return tails.map((_, place) => byPlace.get(place));
    });

    return async (id: string, from: number, page?: Page): Promise<string[]> => {
      // A NUL or a fraction would make the whole group's query fail.
      const mayJoinGroup = !id.includes("\0") && Number.isInteger(from);
      const entries = mayJoinGroup ? await readInGroup({ id, from }) : undefined;
      if (!entries) return readAlone(log, id, from, page);
      if (!page) return entries;
      const sizes = entries.map((entry) => Buffer.byteLength(entry));
      return entries.slice(0, pageLength(sizes, page));
    };
  }

  return {
    read: reader("run"),
    readInbox: reader("inbox"),
    readThread: reader("thread"),
    readThreadAt: (threadId, positions) => readAlone("thread", threadId, positions),
  };
}
