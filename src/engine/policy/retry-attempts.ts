import { of, pipe, retry, tap, timer, type MonoTypeOperatorFunction } from "rxjs";
import { aDelay } from "../../shared/options.js";
import type { RetryPolicy } from "../../plan/plan.js";
import { sketch } from "../../shared/wording.js";
import { asThrown, toNodeError } from "../model/failures.js";
import { regainPlace } from "./limit-concurrency.js";
import { subscribeInTurn } from "../rx/trampoline.js";
import type { Step } from "../step/step.js";

/** Tries a step again as its node's `retry` says, each time from the snapshot that it arrived with. */
export function retryAttempts(step: Step, policy: RetryPolicy): MonoTypeOperatorFunction<Step> {
  const { run } = step;
  const again = retry<Step>({
    count: policy.count,
    delay: (failure: unknown) => {
      const error = asThrown(failure);
      const delay = delayAfter(step, policy, error);
      if (delay === undefined) throw failure;
      run.report?.(step, { type: "node-retry", error, delay });
      run.seam?.discard(step, error, delay);
      step.discardAttempt();
      // With no delay there is no timer, and the queue keeps the stack flat.
      const wait$ = delay > 0 ? timer(delay) : of(0).pipe(subscribeInTurn(run.queue));
      return wait$.pipe(tap(() => step.attempt++));
    },
  });
  return pipe(regainPlace(step), again);
}

/** Nothing if the error is not to be retried. */
function delayAfter(
  step: Step,
  { when, delay = 0 }: RetryPolicy,
  error: unknown,
): number | undefined {
  try {
    if (when && !when(error)) return undefined;
    const ms = typeof delay === "function" ? delay(step.attempt, error) : delay;
    if (aDelay.accepts(ms)) return ms;
    throw new RangeError(`delay must give ${aDelay.wants}, but gave ${sketch(ms)}.`, {
      cause: error,
    });
  } catch (thrown) {
    throw toNodeError(thrown, "The retry option of", step);
  }
}
