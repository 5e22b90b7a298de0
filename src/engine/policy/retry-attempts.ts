import {
  asyncScheduler,
  defer,
  of,
  retry,
  switchMap,
  tap,
  timer,
  type MonoTypeOperatorFunction,
  type Observable,
} from "rxjs";
import type { RetryPolicy } from "../../plan/plan.js";
import { MAX_DELAY, aDelay } from "../../shared/options.js";
import { sketch } from "../../shared/wording.js";
import { asThrown, toNodeError } from "../model/failures.js";
import type { Step } from "../model/step.js";
import { callIn } from "../rx/async-context.js";
import { subscribeQueued } from "../rx/trampoline.js";
import { discardAttempt } from "./discard.js";
import { regainPlace } from "./limit-concurrency.js";

/**
 * Tries a step again as its node's `retry` says, each time from the snapshot that it arrived with.
 * `notBefore` is the end of a delay that an earlier process began.
 */
export function retryAttempts<T>(
  step: Step,
  policy: RetryPolicy,
  notBefore = 0,
): MonoTypeOperatorFunction<T> {
  const again = retry<T>({
    delay: (failure: unknown) => {
      const error = asThrown(failure);
      if (step.attempt > policy.count || step.run.ledger?.isLetFinish(step)) throw failure;
      const delay = callIn(step.scope.asyncContext, () => delayAfter(step, policy, error));
      if (delay === undefined) throw failure;
      step.run.report?.(step, { type: "node-retry", error, delay });
      discardAttempt(step, error, delay);
      return delay$(step, delay).pipe(tap(() => step.nextAttempt()));
    },
  });
  return (attempt$) =>
    defer(() => {
      const attempts$ = attempt$.pipe(regainPlace(step), again);
      const left = Math.min(notBefore - asyncScheduler.now(), MAX_DELAY);
      return left > 0 ? delay$(step, left).pipe(switchMap(() => attempts$)) : attempts$;
    });
}

function delay$(step: Step, ms: number): Observable<unknown> {
  // With no delay there is no timer, and the trampoline keeps the stack flat.
  if (ms === 0) return of(0).pipe(subscribeQueued(step.run.trampoline));
  step.become("delayed");
  return timer(ms).pipe(tap(() => step.become("working")));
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
