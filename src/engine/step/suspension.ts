import { Subscription } from "rxjs";
import { pauseInnerDeadlines } from "../model/deadlines.js";
import type { WaitListener } from "../model/middleware.js";
import type { Step } from "../model/step.js";
import type { Wait } from "../model/wait.js";
import type { Deadline } from "../rx/deadline.js";
import type { Place } from "../rx/semaphore.js";
import type { ParkableAttempt } from "./parkable-attempt.js";

/** While a node waits, it holds no place under a cap, and the timeouts around it stand still. */
export class Suspension {
  /** Holds the timeouts still, until it is unsubscribed. */
  private paused: Subscription | undefined;
  private hasReleased = false;
  /** Those who wait for it to have its places again. */
  private readonly returning: (() => void)[] = [];
  private isCancelled = false;

  private readonly step: Step;
  private readonly deadline: Deadline | undefined;
  private readonly listener: WaitListener | undefined;

  constructor({ step, deadline, listener }: ParkableAttempt) {
    this.step = step;
    this.deadline = deadline;
    this.listener = listener;
  }

  /** May be called again, when the waits have changed. With none, it waits for other steps, and time goes on. */
  begin(waits: readonly Wait[]): void {
    const { step, paused: before } = this;
    if (waits.length > 0) {
      const paused = new Subscription(pauseInnerDeadlines(step.scope, this.deadline));
      this.paused = paused;
      paused.add(step.run.waitHandler.suspend?.(step, waits));
      if (before) before.unsubscribe();
      else this.listener?.suspended$.next(true);
    }
    if (this.hasReleased) return;
    this.hasReleased = true;
    for (const place of this.places().reverse()) place.release();
  }

  /** Calls `goOn` once the node has its places again. They are taken in the order of the first time. */
  end(goOn: () => void): void {
    if (!this.hasReleased) return goOn();
    this.returning.push(goOn);
    if (this.returning.length > 1) return;
    const { step } = this;
    const places = this.places();
    const takeNext = (): void => {
      if (this.isCancelled) return;
      const place = places.shift();
      step.become(place && place === step.permit ? "queued" : "working");
      if (place) return place.acquire(takeNext);
      const { paused } = this;
      this.hasReleased = false;
      this.paused = undefined;
      paused?.unsubscribe();
      if (paused) this.listener?.suspended$.next(false);
      for (const waiter of this.returning.splice(0)) waiter();
    };
    takeNext();
  }

  cancel(): void {
    this.isCancelled = true;
    this.paused?.unsubscribe();
  }

  private places(): Place[] {
    const { permit } = this.step;
    return [permit, this.listener?.places].filter((place) => place !== undefined);
  }
}
