import { Observable, tap, type MonoTypeOperatorFunction } from "rxjs";
import { asThrown } from "../model/failures.js";
import type { Step } from "../step/step.js";

/** Reports `node-start` and `node-end` around a step's work. */
export function announceStep(step: Step): MonoTypeOperatorFunction<Step> {
  const { run } = step;
  return (work$) =>
    new Observable((subscriber) => {
      run.report?.(step, { type: "node-start", state: step.snapshot.state });
      if (subscriber.closed) return;
      work$
        .pipe(tap(() => run.report?.(step, { type: "node-end", state: step.snapshot.state })))
        .subscribe(subscriber);
    });
}

/** Reports `node-error` when the last attempt fails. */
export function announceFailure(step: Step): MonoTypeOperatorFunction<Step> {
  const { run } = step;
  return tap({
    error: (error) => run.report?.(step, { type: "node-error", error: asThrown(error) }),
  });
}
