import type { Store } from "../durable/store/store.js";
import type { Jobs } from "./jobs.js";

const PAGE = 500;

/** Tells Redis again of the queue's unfinished runs, and counts them. */
export async function requeue(queue: string, store: Store, jobs: Jobs): Promise<number> {
  const seen = new Set<string>();
  // In this order, a run that its worker lets go of meanwhile is still found.
  for (const status of ["running", "queued"] as const) {
    for (let after: string | undefined, isFull = true; isFull;) {
      const page = await store.list({ queue, status, after, limit: PAGE });
      const runIds = page.map(({ runId }) => runId);
      if (runIds.length > 0) await jobs.add(runIds.map((runId) => ({ runId })));
      for (const runId of runIds) seen.add(runId);
      [after, isFull] = [runIds.at(-1), runIds.length === PAGE];
    }
  }
  return seen.size;
}
