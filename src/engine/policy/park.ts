import { BehaviorSubject, Observable, switchMap, take, type MonoTypeOperatorFunction } from "rxjs";
import { pauseInnerDeadlines } from "../model/deadlines.js";
import type { Step } from "../model/step.js";
import type { Wait } from "../model/wait.js";
import { announceQuestion } from "../step/pending-wait.js";

/**
 * Ends the work of a step that can only wait, so that it holds nothing, and starts it over when one
 * of its waits can end. `parkedOn` holds the waits that an earlier process left it with.
 */
export function parkWhenBlocked<T>(
  step: Step,
  parkedOn?: readonly Wait[],
): MonoTypeOperatorFunction<T> {
  const { run } = step;
  /** The waits that the step is parked on, and nothing whenever it is to work. */
  const phases$ = new BehaviorSubject(parkedOn);
  let isParked = false;

  const wake = () => {
    step.become("working");
    run.trampoline.push(() => phases$.next(undefined));
  };

  const parked$ = (waits: readonly Wait[]) =>
    new Observable<never>((subscriber) => {
      step.takeBack();
      step.block(waits);
      subscriber.add(pauseInnerDeadlines(step.scope));
      subscriber.add(run.inbox.watch(step, waits, wake));
      if (waits !== parkedOn || step.status !== "blocked") return;
      for (const wait of waits) announceQuestion(step, wait);
    });

  step.onPark((waits) => {
    if (isParked) return;
    run.waitHandler.park!(step, waits);
    phases$.next(waits);
  });

  return (work$) =>
    phases$.pipe(
      switchMap((waits) => {
        isParked = waits !== undefined;
        return waits ? parked$(waits) : work$;
      }),
      take(1),
    );
}
