import type { Metadata, RunRecord } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";

/** A run as both databases give it. */
export interface RecordRow extends Omit<
  RunRecord,
  "graph" | "metadata" | "wakeAt" | "awaitsTurn" | "inbox"
> {
  readonly graph: string | null;
  /** As JSON. */
  readonly metadata: string | null;
  readonly wakeAt: number | string | null;
  readonly awaitsTurn: boolean | number;
  readonly inboxLength: number;
  readonly seen: number;
  readonly taken: number;
}

export function recordOf(row: RecordRow): RunRecord {
  const { graph, metadata, wakeAt, awaitsTurn, inboxLength, seen, taken, ...record } = row;
  return {
    ...record,
    ...(graph !== null && { graph }),
    ...(metadata !== null && { metadata: JSON.parse(metadata) as Metadata }),
    ...(wakeAt !== null && { wakeAt: Number(wakeAt) }),
    ...(awaitsTurn ? { awaitsTurn: true } : {}),
    ...(inboxLength > 0 && { inbox: { length: inboxLength, seen, taken } }),
  };
}

export type LogOwner = "run" | "thread" | "inbox";

/** A run or thread joined to its entries. One that has none still gives a row, for its length. */
export interface LogRow {
  readonly length: number;
  readonly entry: string | null;
}

/** The entries from a position on, or at some positions, provided that none of them is lost. */
export function wholeLog(
  owner: LogOwner,
  id: string,
  wanted: number | readonly number[],
  rows: readonly LogRow[],
): string[] {
  const entries = rows.map((row) => row.entry).filter((entry) => entry !== null);
  const length = rows[0]?.length ?? 0;
  const written =
    typeof wanted === "number"
      ? length - wanted
      : wanted.filter((at) => at >= 0 && at < length).length;
  if (entries.length >= written) return entries;
  throw damaged(owner, id, `has lost ${written - entries.length} of the entries of`);
}

export function damaged(owner: LogOwner, id: string, fault: string): GraphError {
  return new GraphError(
    "DAMAGED_JOURNAL",
    `The store ${fault} ${owner === "inbox" ? "the inbox of run" : owner} ${quote(id)}. ` +
      `Restore it from a backup, or delete the ${owner === "thread" ? "thread" : "run"}.`,
  );
}
