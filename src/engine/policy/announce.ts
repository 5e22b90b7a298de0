import { Observable, tap, type MonoTypeOperatorFunction } from "rxjs";
import { asThrown } from "../model/failures.js";
import type { Work } from "../model/port.js";
import type { Step } from "../model/step.js";

/** Reports `node-start` and `node-end` around a step's work. One that starts over has only one start. */
export function announceStep(step: Step): MonoTypeOperatorFunction<Work<Step>> {
  const { run } = step;
  let hasStarted = false;
  const announceEnd = tap(({ snapshot }: Work<Step>) =>
    run.report?.(step, { type: "node-end", state: snapshot.state }),
  );
  return (work$) =>
    new Observable((subscriber) => {
      if (!hasStarted) run.report?.(step, { type: "node-start", state: step.arrival.state });
      hasStarted = true;
      if (!subscriber.closed) work$.pipe(announceEnd).subscribe(subscriber);
    });
}

/** Reports `node-error` when the last attempt fails. */
export function announceFailure(step: Step): MonoTypeOperatorFunction<Work<Step>> {
  const { run } = step;
  return tap({
    error: (error) => run.report?.(step, { type: "node-error", error: asThrown(error) }),
  });
}
