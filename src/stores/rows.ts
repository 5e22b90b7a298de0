import type { Metadata, Page, RunRecord } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";

/** A run as both databases give it. */
export interface RecordRow extends Omit<
  RunRecord,
  "graph" | "metadata" | "owner" | "recoveries" | "wakeAt" | "awaitsTurn" | "cancelling" | "inbox"
> {
  readonly graph: string | null;
  /** As JSON. */
  readonly metadata: string | null;
  readonly owner: string | null;
  readonly recoveries: number;
  readonly wakeAt: number | string | null;
  readonly awaitsTurn: boolean | number;
  readonly cancelling: boolean | number;
  readonly inboxLength: number;
  readonly seen: number;
  readonly taken: number;
}

export function recordOf(row: RecordRow): RunRecord {
  const { graph, metadata, owner, recoveries, wakeAt, awaitsTurn, cancelling, ...rest } = row;
  const { inboxLength, seen, taken, ...record } = rest;
  return {
    ...record,
    ...(graph !== null && { graph }),
    ...(metadata !== null && { metadata: JSON.parse(metadata) as Metadata }),
    ...(owner !== null && { owner }),
    ...(recoveries > 0 && { recoveries }),
    ...(wakeAt !== null && { wakeAt: Number(wakeAt) }),
    ...(awaitsTurn ? { awaitsTurn: true } : {}),
    ...(cancelling ? { cancelling: true } : {}),
    ...(inboxLength > 0 && { inbox: { length: inboxLength, seen, taken } }),
  };
}

export type LogOwner = "run" | "thread" | "inbox";

/** A run or thread joined to its entries. One that has none still gives a row, for its length. */
export interface LogRow {
  readonly length: number;
  readonly position: number | null;
  readonly entry: string | null;
}

/**
 * The entries from a position on, or at some positions, provided that none of them is lost. With a
 * page, the rows may end once they reach either of its limits, counting bytes in UTF-8.
 */
export function wholeLog(
  owner: LogOwner,
  id: string,
  wanted: number | readonly number[],
  rows: readonly LogRow[],
  page?: Page,
): string[] {
  const entries = rows.map((row) => row.entry).filter((entry) => entry !== null);
  const length = rows[0]?.length ?? 0;
  let written: number;
  if (typeof wanted !== "number") {
    written = wanted.filter((at) => at >= 0 && at < length).length;
  } else if (page && entries.length > 0 && fills(page, entries)) {
    written = rows.at(-1)!.position! + 1 - wanted;
  } else {
    written = Math.min(length - wanted, page?.entries ?? Infinity);
  }
  if (entries.length >= written) return entries;
  throw damaged(owner, id, `has lost ${written - entries.length} of the entries of`);
}

function fills(page: Page, entries: readonly string[]): boolean {
  if (entries.length >= page.entries) return true;
  return entries.reduce((bytes, entry) => bytes + Buffer.byteLength(entry), 0) >= page.bytes;
}

export function damaged(owner: LogOwner, id: string, fault: string): GraphError {
  return new GraphError(
    "DAMAGED_JOURNAL",
    `The store ${fault} ${owner === "inbox" ? "the inbox of run" : owner} ${quote(id)}. ` +
      `Restore it from a backup, or delete the ${owner === "thread" ? "thread" : "run"}.`,
  );
}
