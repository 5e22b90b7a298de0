import { GraphError } from "../../shared/graph-error.js";
import { quote, quoteAll } from "../../shared/wording.js";
import type { StoredRun } from "../journal/run-repository.js";
import { MAX_RECOVERIES } from "../lifecycle/decide.js";
import type { Host } from "../read/host.js";
import { lookingAt } from "../read/look-back.js";
import type { RunRecord } from "../store/store.js";

/** If a process has died even while failing the run, reading its journal is what kills. */
export const mayRead = ({ recoveries = 0 }: RunRecord): boolean => recoveries <= MAX_RECOVERIES;

/** The error of a run that keeps losing its owner. It names the nodes that were to run, if it can. */
export async function workerLost(host: Host, record: RunRecord): Promise<GraphError> {
  const steps = mayRead(record) ? await stepsInFlight(host, await host.patient.read(record)) : [];
  const names = new Set(steps.map(({ node }) => node.name));
  return new GraphError(
    "WORKER_LOST",
    `Run ${quote(record.runId)} lost its process ${MAX_RECOVERIES} times in a row, at ` +
      `${quoteAll(names) || "the reading of its journal or its end"}. Look there for what crashes or blocks the process, or ` +
      "runs it out of memory, or for a write that the store refuses. Then resume the run.",
    names.size === 1 ? { node: steps[0]!.node.name, path: steps[0]!.path } : {},
  );
}

const stepsInFlight = (host: Host, run: StoredRun) =>
  lookingAt(host, run, (engine) => {
    const all = engine.run.steps();
    const outer = new Set(all.map(({ parent }) => parent));
    return all.filter((step) => !outer.has(step) && !run.index.recordOf(step.id)?.isParked);
  });
