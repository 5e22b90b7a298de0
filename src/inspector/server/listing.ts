import type { RunRecord, Store, ThreadInfo } from "rxfabric/durable";
import { LIST_OPTIONS } from "../../durable/options.js";
import { checkOptions } from "../../shared/options.js";
import type { ListQuery, Listing } from "../protocol/store.js";
import type { Labels, RunRow } from "../protocol/values.js";

export const PAGE = 50;
export const MAX_CHILDREN = 100;
/** What a store cannot filter by is sought among this many, and then the page offers to go on. */
const MAX_SEARCHED = 5000;
const BATCH = 500;

export const rowOf = ({ token, ...row }: RunRecord): RunRow => row;

/** The page shows a UUID by its first part. */
const mayBeShortened = (value: string) => /^[\da-f]{8}$/.test(value);

/** What a store can look for, and a test for the rest. */
function searchOf({ metadata = {}, words = [] }: ListQuery) {
  const labels = Object.entries(metadata);
  const loose = labels.filter(([, value]) => mayBeShortened(value));
  const exact = labels.filter(([, value]) => !mayBeShortened(value));
  const wanted = words.map((word) => word.toLowerCase());
  function fits(own: Labels = {}, ...names: (string | null | undefined)[]): boolean {
    const text = [...names, ...Object.entries(own).flat()].join("\n").toLowerCase();
    return (
      loose.every(
        ([key, value]) => Object.hasOwn(own, key) && `${own[key]}-`.startsWith(`${value}-`),
      ) && wanted.every((word) => text.includes(word))
    );
  }
  return { labels: exact.length > 0 ? Object.fromEntries(exact) : undefined, fits };
}

/** A page of the items that fit, and the item after which the next page begins. */
async function seek<Item>(
  read: (after: Item | undefined, limit: number) => Promise<Item[]>,
  fits: (item: Item) => boolean,
): Promise<{ found: Item[]; last?: Item | undefined; searched?: number }> {
  const found: Item[] = [];
  let last: Item | undefined;
  let searched = 0;
  for (let limit = PAGE + 1; searched < MAX_SEARCHED; limit = BATCH) {
    const batch = await read(last, Math.min(limit, MAX_SEARCHED - searched));
    for (const item of batch.filter(fits)) {
      if (found.length === PAGE) return { found, last: found.at(-1) };
      found.push(item);
    }
    if (batch.length < Math.min(limit, MAX_SEARCHED - searched)) return { found };
    searched += batch.length;
    last = batch.at(-1);
  }
  return { found, last, searched };
}

export async function listing(store: Store, query: ListQuery): Promise<Listing> {
  const { status, metadata } = query;
  checkOptions("The filter", { status, metadata }, LIST_OPTIONS);
  return query.of === "threads" ? threadsIn(store, query) : runsIn(store, query);
}

async function runsIn(store: Store, query: ListQuery): Promise<Listing> {
  const { status, after, words = [] } = query;
  checkOptions("The filter", { after }, LIST_OPTIONS);
  const { labels: metadata, fits } = searchOf(query);
  const { found, last, searched } = await seek<RunRecord>(
    (from, limit) =>
      store.list({ status, metadata, order: "newest", after: from?.runId ?? after, limit }),
    (run) => fits(run.metadata, run.runId, run.threadId, run.graph),
  );
  // A whole id finds its run, however old that is.
  const id = words.join(" ");
  const isId = !status && !after && !metadata && LIST_OPTIONS.after.accepts(id);
  const named = isId ? await store.get(id) : undefined;
  const rows = named ? [named, ...found.filter(({ runId }) => runId !== id)] : found;
  return { rows: rows.map(rowOf), threads: [], next: last?.runId, searched };
}

async function threadsIn(store: Store, query: ListQuery): Promise<Listing> {
  const { status } = query;
  const { labels: metadata, fits } = searchOf(query);
  const [, time, id] = /^(\d+) (.*)$/s.exec(query.after ?? "") ?? [];
  const after = id === undefined ? undefined : { id, updatedAt: Number(time) };
  const { found, last, searched } = await seek<ThreadInfo>(
    (from, limit) => store.listThreads({ metadata, after: from ?? after, limit }),
    (thread) => (!status || thread.status === status) && fits(thread.metadata, thread.id),
  );
  return { rows: [], threads: found, next: last && `${last.updatedAt} ${last.id}`, searched };
}
