import type { RunRecord, Store } from "rxfabric/durable";
import { LIST_OPTIONS } from "../../durable/options.js";
import { checkOptions } from "../../shared/options.js";
import type { ListQuery, Listing, RunRow } from "../protocol.js";

const PAGE = 50;
/** A store has no list of threads, so a page of them is sought among this many runs. */
const RUNS_FOR_THREADS = 1000;

export const rowOf = ({ token, ...row }: RunRecord): RunRow => row;

export async function listing(store: Store, { of, ...filter }: ListQuery): Promise<Listing> {
  checkOptions("The filter", filter, LIST_OPTIONS);
  const limit = of === "threads" ? RUNS_FOR_THREADS : PAGE + 1;
  const records = await store.list({ ...filter, order: "newest", limit });

  const rows: RunRow[] = [];
  const threads = new Set<string | null>([null]);
  for (const record of records) {
    if (of === "threads" && threads.has(record.threadId)) continue;
    if (rows.length === PAGE) return { rows, next: rows.at(-1)!.runId };
    threads.add(record.threadId);
    rows.push(rowOf(record));
  }
  return { rows, next: records.length === limit ? records.at(-1)!.runId : undefined };
}
