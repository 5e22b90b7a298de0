// What the inspector needs of a `durable()` beyond its public methods.
import type { Values } from "../shared/plain.js";
import type { Snapshot } from "../state/snapshot.js";
import type { Host } from "./read/host.js";
import { hostFor } from "./read/versions.js";
import { readOnlyRun } from "./replay/replay-engine.js";

export const INSPECTING = Symbol.for("rxfabric.inspecting");

export interface Inspecting {
  /** The state that a step last arrived with. Nothing if the journal does not lead to it, as within a `ctx.call`. */
  stateBefore(runId: string, stepId: string): Promise<Values | undefined>;
}

export const inspectingOf = (host: Host): Inspecting => ({
  async stateBefore(runId, stepId) {
    const run = await host.repository.load(runId);
    const { plan, repository } = await hostFor(host, run);
    const engine = readOnlyRun(plan, await repository.baseOf(run), run.index);
    let arrival: Snapshot | undefined;
    try {
      for await (const page of run.pages()) {
        for (const entry of page) {
          engine.apply(entry);
          arrival = engine.replay.stepOf(stepId)?.arrival ?? arrival;
        }
      }
      return arrival?.state;
    } finally {
      engine.subscription.unsubscribe();
    }
  },
});
