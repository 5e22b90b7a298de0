import { HOLDS_THREAD, type RunFilter } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";

/** The statuses that hold a thread, as a list for `IN`. */
export const HOLDING = `(${HOLDS_THREAD.map((status) => `'${status}'`).join(", ")})`;

/** The end of a query for one page of runs, and the values for its `$1`, `$2` and so on. */
export function pageClauses(filter: RunFilter, afterKey: unknown): [string, unknown[]] {
  const values: unknown[] = [];
  const clause = (sql: string, value: unknown) =>
    value === undefined ? "" : `${sql} $${values.push(value)}`;
  const clauses = [
    "WHERE TRUE",
    clause("AND thread_id =", filter.threadId),
    clause("AND queue =", filter.queue),
    clause("AND status =", filter.status),
    clause("AND run_key >", afterKey),
    "ORDER BY run_key",
    clause("LIMIT", filter.limit === Infinity ? undefined : filter.limit),
  ];
  return [clauses.join(" "), values];
}

/** A run or thread joined to its entries. One that has none still gives a row, for its length. */
export interface LogRow {
  readonly length: number;
  readonly entry: string | null;
}

/** The entries from a position on, provided that as many came back as were written. */
export function wholeLog(
  owner: "run" | "thread",
  id: string,
  from: number,
  rows: readonly LogRow[],
): string[] {
  const entries = rows.map((row) => row.entry).filter((entry) => entry !== null);
  const lost = (rows[0]?.length ?? 0) - from - entries.length;
  if (lost <= 0) return entries;
  throw new GraphError(
    "DAMAGED_JOURNAL",
    `The store has lost ${lost} of the entries of ${owner} ${quote(id)}. ` +
      `Restore it from a backup, or delete the ${owner === "run" ? "run" : "thread's runs"}.`,
  );
}
