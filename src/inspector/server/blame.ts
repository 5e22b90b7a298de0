import type { RecordedStep, Recording } from "rxfabric/durable";
import { START } from "../../plan/names.js";
import { deepEqual } from "../../shared/content.js";
import { isFromOutside } from "../../shared/outer-causes.js";

/**
 * A run's steps, among them a failed one for the node that its error blames. A journal holds none
 * if it was a router, a filter or a merge that failed, or if the step's writes could not be stored.
 */
export function withBlamedStep(recording: Recording): readonly RecordedStep[] {
  const { status, error, steps, startedAt = 0, duration, haltedAt } = recording;
  if (status !== "failed" || !error?.node || error.node === START || isFromOutside(error)) {
    return steps;
  }
  const endedAt = haltedAt ?? startedAt + duration;
  // A run ends only after its compensations, and so later than the step that failed it.
  const isLate = haltedAt !== undefined || steps.some(({ compensates }) => compensates);
  const own = steps.filter(({ path, node }) => node === error.node && deepEqual(path, error.path));
  if (own.some((step) => step.status === "failed" && (isLate || step.endedAt === endedAt)))
    return steps;

  const failure = { status: "failed", error, endedAt } as const;
  // One that had waited or been retried has left a trace.
  const traced = own.findLast((step) => step.status === "unfinished");
  if (traced) return steps.map((step) => (step === traced ? { ...step, ...failure } : step));
  const place = { node: error.node, path: error.path, stepId: "failure", pathAttempts: [] };
  const times = { startedAt: endedAt, attemptStartedAt: endedAt };
  const nothing = { writes: [], routes: [], questions: [], waits: [], failedAttempts: [] };
  return [...steps, { ...place, ...times, ...nothing, ...failure }];
}
