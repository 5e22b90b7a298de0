import {
  BehaviorSubject,
  Observable,
  defer,
  switchMap,
  take,
  type MonoTypeOperatorFunction,
} from "rxjs";
import { pauseInnerDeadlines } from "../model/deadlines.js";
import type { Step } from "../model/step.js";
import type { Wait } from "../model/wait.js";
import { announceQuestion } from "../step/pending-wait.js";

/**
 * Lets go of the work of a step that is blocked, so that it holds nothing. The work starts over when
 * one of its waits can end, unless its attempt goes on by itself before that. `parkedOn` holds the
 * waits that an earlier process left it with.
 */
export function parkWhenBlocked<T>(
  step: Step,
  parkedOn?: readonly Wait[],
): MonoTypeOperatorFunction<T> {
  const { run } = step;
  const { survivors } = run;
  const parking = run.parking!;
  /** The waits that the step is parked on, and nothing whenever it is to work. */
  const phases$ = new BehaviorSubject(parkedOn);

  const parked$ = (waits: readonly Wait[]) =>
    new Observable<never>((subscriber) => {
      let isWoken = false;
      const wake = () => {
        if (isWoken) return;
        isWoken = true;
        step.become("working");
        run.trampoline.push(() => phases$.next(undefined));
      };
      const lookForSurvivor = () => {
        if (survivors.accept(step)) wake();
      };
      step.takeBack();
      step.block(waits);
      subscriber.add(pauseInnerDeadlines(step.scope));
      subscriber.add(survivors.watch(step, lookForSurvivor));
      subscriber.add(() => {
        if (!isWoken && !run.isPausing) parking.drop(step);
      });
      lookForSurvivor();
      if (!isWoken) subscriber.add(run.inbox.watch(step, waits, wake));
      if (waits !== parkedOn || isWoken) return;
      for (const wait of waits) announceQuestion(step, wait);
    });

  step.onPark((waits, rival) => phases$.next(parking.park(step, waits, rival)));

  return (work$) =>
    defer(() => {
      // A step that waited for a graph that it calls has a parked attempt, but no waits of its own.
      if (!parkedOn) survivors.accept(step);
      return phases$.pipe(
        switchMap((waits) => (waits ? parked$(waits) : work$)),
        take(1),
      );
    });
}
