import { Observable, tap, type MonoTypeOperatorFunction } from "rxjs";
import { asThrown } from "../model/failures.js";
import type { Work } from "../model/port.js";
import type { Step } from "../model/step.js";

const reportFailure = (step: Step, error: unknown) =>
  step.run.report?.(step, { type: "node-error", error: asThrown(error) });

/**
 * Reports `node-start` around a step's work, and then `node-end` or `node-error`. One that starts
 * over has only one start.
 */
export function announceStep(step: Step): MonoTypeOperatorFunction<Work<Step>> {
  const { run, node } = step;
  let hasStarted = false;
  const announceEnd = tap<Work<Step>>({
    next: ({ snapshot }) => run.report?.(step, { type: "node-end", state: snapshot.state }),
    error: (error) => !node.settings.onError && reportFailure(step, error),
  });
  return (work$) =>
    new Observable((subscriber) => {
      if (!hasStarted) run.report?.(step, { type: "node-start", state: step.arrival.state });
      hasStarted = true;
      if (!subscriber.closed) announceEnd(work$).subscribe(subscriber);
    });
}

/** Reports `node-error` before `onError` takes the node's place. */
export const announceFailure = (step: Step): MonoTypeOperatorFunction<Work<Step>> =>
  tap({ error: (error) => reportFailure(step, error) });
