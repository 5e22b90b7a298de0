import { Observable, type MonoTypeOperatorFunction, type Subscriber } from "rxjs";
import { pauseInnerDeadlines } from "../model/deadlines.js";
import type { Step } from "../model/step.js";
import type { Wait } from "../model/wait.js";
import { emitAndComplete } from "../rx/sources.js";
import { subscriberFor } from "../rx/subscriber-for.js";
import { announceQuestion } from "../step/pending-wait.js";

/**
 * Lets go of the work of a step that is blocked, so that it holds nothing. The work starts over when
 * one of its waits can end, unless its attempt goes on by itself before that. `parkedOn` holds the
 * waits that an earlier process left it with.
 */
export const parkWhenBlocked =
  <T>(step: Step, parkedOn?: readonly Wait[]): MonoTypeOperatorFunction<T> =>
  (work$) =>
    new Observable((subscriber) => {
      const phases = new Phases(step, work$, subscriber);
      subscriber.add(phases);
      step.onPark((waits, rival) => phases.park(step.run.parking!.park(step, waits, rival)));
      if (parkedOn) return phases.park(parkedOn, true);
      // A step that waited for a graph that it calls has a parked attempt, but no waits of its own.
      step.run.survivors.accept(step);
      phases.work();
    });

/**
 * A `switchMap` between working and being parked, and then `take(1)`. Every durable step passes
 * through it and few are parked, so it has one subscriber where those operators have three and a Subject.
 */
class Phases<T> {
  private current: Subscriber<T> | undefined;

  constructor(
    private readonly step: Step,
    private readonly work$: Observable<T>,
    private readonly target: Subscriber<T>,
  ) {}

  work(): void {
    this.switchTo(this.work$);
  }

  park(waits: readonly Wait[], isRestored = false): void {
    this.switchTo(parked$(this.step, waits, isRestored, () => this.work()));
  }

  next(work: T): void {
    emitAndComplete(this.target, work);
  }

  error(error: unknown): void {
    this.target.error(error);
  }

  unsubscribe(): void {
    this.current?.unsubscribe();
  }

  private switchTo(phase$: Observable<T>): void {
    this.unsubscribe();
    if (this.target.closed) return;
    this.current = subscriberFor(this);
    phase$.subscribe(this.current);
  }
}

/** `isRestored` if an earlier process opened the waits, so that this one has yet to announce them. */
const parked$ = (step: Step, waits: readonly Wait[], isRestored: boolean, onWake: () => void) =>
  new Observable<never>((subscriber) => {
    const { run } = step;
    const { survivors } = run;
    let isWoken = false;
    const wake = () => {
      if (isWoken) return;
      isWoken = true;
      step.become("working");
      run.trampoline.push(onWake);
    };
    const lookForSurvivor = () => {
      if (survivors.accept(step)) wake();
    };
    step.takeBack();
    step.block(waits);
    subscriber.add(pauseInnerDeadlines(step.scope));
    subscriber.add(survivors.watch(step, lookForSurvivor));
    subscriber.add(() => {
      if (!isWoken && !run.isPausing) run.parking!.drop(step);
    });
    lookForSurvivor();
    if (!isWoken) subscriber.add(run.inbox.watch(step, waits, wake));
    if (!isRestored || isWoken) return;
    for (const wait of waits) announceQuestion(step, wait);
  });
