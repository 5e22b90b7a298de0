import { durable } from "rxfabric/durable";
import { loadModule } from "./server/load-module.js";
import { openReader } from "./server/open-store.js";

export interface CheckSettings {
  readonly module: string;
  readonly store: string;
  readonly schema: string | undefined;
  readonly queue: string | undefined;
}

/** Prints each unfinished run that a module's graphs could not go on with. True if there is none. */
export async function check(settings: CheckSettings): Promise<boolean> {
  const { graph, previous } = await loadModule(settings.module, new Map());
  const { store } = await openReader(settings.store, settings.schema);
  try {
    const runs = durable(graph, { store, previous, background: false });
    const unfit = await runs.check({ queue: settings.queue });
    for (const { runId, reason } of unfit) console.log(`${runId}: ${reason}`);
    const count = unfit.length === 1 ? "1 unfinished run" : `${unfit.length} unfinished runs`;
    console.log(unfit.length === 0 ? "Every unfinished run can go on." : `${count} cannot go on.`);
    return unfit.length === 0;
  } finally {
    await store.close();
  }
}
