import { durable, type Store } from "rxfabric/durable";
import { pagesOf } from "../durable/store/pages.js";
import { HOLDS_THREAD } from "../durable/store/store.js";
import { quoteAll } from "../shared/wording.js";
import { loadModule } from "./server/load-module.js";
import { openReader } from "./server/open-store.js";

export interface CheckSettings {
  readonly module: string;
  readonly json: string | undefined;
  readonly store: string;
  readonly schema: string | undefined;
  readonly queue: string | undefined;
}

/** Prints each unfinished run that a module's graphs could not go on with. True if there is none. */
export async function check(settings: CheckSettings): Promise<boolean> {
  const { graph, previous } = await loadModule(settings.module, new Map(), settings.json);
  const { store } = await openReader(settings.store, settings.schema);
  try {
    const runs = durable(graph, { store, previous, background: false });
    const unfit = await runs.check({ queue: settings.queue });
    for (const { runId, reason } of unfit) console.log(`${runId}: ${reason}`);
    const count = unfit.length === 1 ? "1 unfinished run" : `${unfit.length} unfinished runs`;
    console.log(
      unfit.length === 0
        ? "Every unfinished run of this graph can go on."
        : `${count} cannot go on.`,
    );
    const queues = settings.queue === undefined ? await queuesLeftOut(store) : [];
    if (queues.length > 0)
      console.error(
        `Not checked: the runs on ${quoteAll(queues)}, which name no graph. Give --queue.`,
      );
    return unfit.length === 0;
  } finally {
    await store.close();
  }
}

/** A queue's client has no graph, so only the queue tells whose its runs are. */
async function queuesLeftOut(store: Store): Promise<string[]> {
  const queues = new Set<string>();
  for (const status of HOLDS_THREAD) {
    for await (const page of pagesOf(store, { status })) {
      for (const { queue, graph } of page)
        if (queue !== null && graph === undefined) queues.add(queue);
    }
  }
  return [...queues];
}
