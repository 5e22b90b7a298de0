import { catchError, defer, type MonoTypeOperatorFunction, type Observable } from "rxjs";
import { asThrown } from "../model/failures.js";
import type { Step } from "../model/step.js";
import { discardAttempt } from "./discard.js";
import { regainPlace } from "./limit-concurrency.js";

/** Lets a node's `onError` stand in for its last attempt, also when the step starts over after that. */
export function recover<T>(step: Step, standIn$: Observable<T>): MonoTypeOperatorFunction<T> {
  const afterFailure = catchError<T, Observable<T>>((failure: unknown) => {
    if (step.run.ledger?.isLetFinish(step)) throw failure;
    const error = asThrown(failure);
    discardAttempt(step, error);
    step.recoverFrom(error);
    return standIn$.pipe(regainPlace(step));
  });
  return (attempts$) => defer(() => (step.recovery ? standIn$ : attempts$.pipe(afterFailure)));
}
