import type { StoredRun } from "../durable/journal/run-repository.js";
import { lookingAt } from "../durable/read/look-back.js";
import type { Host } from "../durable/session/session.js";
import { GraphError } from "../shared/graph-error.js";
import { quote, quoteAll } from "../shared/wording.js";

/** A run fails when it has lost this many workers in a row, with no step committed between. */
export const MAX_LOST_WORKERS = 5;

/**
 * From this many on, a run may be what kills them. A worker tries one such run at a time, or the
 * runs that only died beside it would follow it from worker to worker, and fail with it.
 */
export const SUSPECT_AFTER = 2;

/** The error of a run that keeps losing its worker. It names the nodes that were to run. */
export async function workerLost(host: Host, run: StoredRun): Promise<GraphError> {
  const { record, ledger } = run;
  const steps = await lookingAt(host, run, (engine) => {
    for (const entry of ledger.entries) engine.apply(entry);
    return engine.run.root
      .withSubgraphs()
      .flatMap(({ live }) => live.all().flatMap(({ step }) => step ?? []))
      .filter(({ id, child }) => !child && ledger.waitsFor(id).length === 0);
  });
  const names = new Set(steps.map(({ node }) => node.name));
  return new GraphError(
    "WORKER_LOST",
    `Run ${quote(record.runId)} lost its worker ${MAX_LOST_WORKERS} times in a row, at ` +
      `${quoteAll(names) || "its end"}. Look there for what crashes or blocks the process, or ` +
      "runs it out of memory, or for a write that the store refuses. Then resume the run.",
    names.size === 1 ? { node: steps[0]!.node.name, path: steps[0]!.scope.path } : {},
  );
}
