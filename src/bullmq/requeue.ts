import { pagesOf, type Store } from "../durable/workers.js";
import type { Jobs } from "./jobs.js";

/** Gives Redis again every job that the queue's runs need. Counts the queued and running runs. */
export async function requeue(queue: string, store: Store, jobs: Jobs): Promise<number> {
  const counted = new Set<string>();
  let waiting: ReadonlySet<string> | undefined;
  // In this order, a run that its worker lets go of meanwhile is still found.
  for (const status of ["running", "queued", "paused"] as const) {
    for await (const page of pagesOf(store, { queue, status })) {
      if (page.length === 0) continue;
      waiting ??= await jobs.waiting();
      await jobs.restore(page, waiting);
      if (status !== "paused") for (const { runId } of page) counted.add(runId);
    }
  }
  return counted.size;
}
