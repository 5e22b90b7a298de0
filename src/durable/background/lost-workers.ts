import { GraphError } from "../../shared/graph-error.js";
import { quote, quoteAll } from "../../shared/wording.js";
import type { StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { lookingAt } from "../read/look-back.js";

/** A run fails when it has lost this many workers in a row, with no step committed between. */
export const MAX_LOST_WORKERS = 5;

/**
 * From this many on, a run may be what kills them. A worker tries one such run at a time, or the
 * runs that only died beside it would follow it from worker to worker, and fail with it.
 */
export const SUSPECT_AFTER = 2;

/** The error of a run that keeps losing its worker. It names the nodes that were to run. */
export async function workerLost(host: Host, run: StoredRun): Promise<GraphError> {
  const { record, index } = run;
  const steps = await lookingAt(host, run, (engine) => {
    for (const entry of run.entries) engine.apply(entry);
    const all = engine.run.steps();
    const outer = new Set(all.map(({ parent }) => parent));
    return all.filter((step) => !outer.has(step) && !index.recordOf(step.id)?.isParked);
  });
  const names = new Set(steps.map(({ node }) => node.name));
  return new GraphError(
    "WORKER_LOST",
    `Run ${quote(record.runId)} lost its worker ${MAX_LOST_WORKERS} times in a row, at ` +
      `${quoteAll(names) || "its end"}. Look there for what crashes or blocks the process, or ` +
      "runs it out of memory, or for a write that the store refuses. Then resume the run.",
    names.size === 1 ? { node: steps[0]!.node.name, path: steps[0]!.path } : {},
  );
}
