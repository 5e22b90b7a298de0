import type { RunFilter, RunRecord, Store } from "../durable/workers.js";
import type { GraphError } from "../shared/graph-error.js";
import type { JobRequest, Jobs } from "./jobs.js";

const PAGE = 500;

/** Gives Redis again every job that the queue's runs need. Counts the queued and running runs. */
export async function requeue(queue: string, store: Store, jobs: Jobs): Promise<number> {
  const counted = new Set<string>();
  const toRepeat: JobRequest[][] = [];
  let waiting: ReadonlySet<string> | undefined;
  // In this order, a run that its worker lets go of meanwhile is still found.
  for (const status of ["running", "queued", "paused"] as const) {
    for await (const page of pagesOf(store, { queue, status })) {
      const requests = page.flatMap(requestsFor);
      if (requests.length > 0) waiting ??= await jobs.waiting();
      toRepeat.push(await jobs.tryToAdd(requests, waiting));
      if (status !== "paused") for (const { runId } of page) counted.add(runId);
    }
  }
  // Last, since Redis searches the whole line for each lost job, and these make it longer.
  for (const requests of toRepeat) await jobs.add(requests);
  return counted.size;
}

function requestsFor({ runId, status, awaitsTurn, wakeAt, inbox }: RunRecord): JobRequest[] {
  if (status !== "paused") return awaitsTurn ? [] : [{ runId }];
  const requests: JobRequest[] = wakeAt === undefined ? [] : [{ runId, at: wakeAt }];
  if (inbox && inbox.length > inbox.seen) requests.push({ runId });
  return requests;
}

/** Misses no run, whatever is deleted meanwhile. It may give a run twice. */
async function* pagesOf(store: Store, filter: RunFilter): AsyncGenerator<readonly RunRecord[]> {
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
async function pageAfter(store: Store, filter: RunFilter, cursor: RunRecord | undefined) {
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
