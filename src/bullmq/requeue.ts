import type { RunQuery, RunRecord, Store } from "../durable/workers.js";
import type { GraphError } from "../shared/graph-error.js";
import type { Jobs } from "./jobs.js";

const PAGE = 500;

/** Gives Redis again every job that the queue's runs need. Counts the queued and running runs. */
export async function requeue(queue: string, store: Store, jobs: Jobs): Promise<number> {
  const counted = new Set<string>();
  let waiting: ReadonlySet<string> | undefined;
  // In this order, a run that its worker lets go of meanwhile is still found.
  for (const status of ["running", "queued", "paused"] as const) {
    for await (const page of pagesOf(store, { queue, status })) {
      if (page.length > 0) await jobs.restore(page, (waiting ??= await jobs.waiting()));
      if (status !== "paused") for (const { runId } of page) counted.add(runId);
    }
  }
  return counted.size;
}

/** Misses no run, whatever is deleted meanwhile. It may give a run twice. */
async function* pagesOf(store: Store, filter: RunQuery): AsyncGenerator<readonly RunRecord[]> {
  let cursors: RunRecord[] = [];
  for (;;) {
    // If the last run of the page before is gone, an earlier one serves, or else the beginning.
    const page = await pageAfter(store, filter, cursors.pop());
    if (!page) continue;
    yield page;
    if (page.length < PAGE) return;
    cursors = [...page];
  }
}

/** Nothing if the cursor's run has been deleted. */
async function pageAfter(store: Store, filter: RunQuery, cursor: RunRecord | undefined) {
  if (!cursor) return store.list({ ...filter, limit: PAGE });
  try {
    const page = await store.list({ ...filter, after: cursor.runId, limit: PAGE });
    // A new run with the same id stands at the end of the list, so this page would skip the rest.
    return (await store.get(cursor.runId))?.token === cursor.token ? page : undefined;
  } catch (error) {
    if ((error as GraphError).code !== "UNKNOWN_RUN") throw error;
    return undefined;
  }
}
