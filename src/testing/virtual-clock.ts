import type { SchedulerAction, Subscription } from "rxjs";
import { TestScheduler } from "rxjs/testing";

/** RxJS's virtual time, which tells of each timer that has fired and can be stopped early. */
export class VirtualClock extends TestScheduler {
  constructor(private readonly onTimer: () => void) {
    super(() => {});
  }

  /** `TestScheduler.run` sets the length of a frame for as long as it lasts. */
  static get isInUse(): boolean {
    return TestScheduler.frameTimeFactor === 1;
  }

  override schedule<T>(
    work: (this: SchedulerAction<T>, state?: T) => void,
    delay?: number,
    state?: T,
  ): Subscription {
    const { onTimer } = this;
    // Not before the work: RxJS throws if a timer is cancelled between its being due and its firing.
    function fire(this: SchedulerAction<T>, state?: T) {
      work.call(this, state);
      onTimer();
    }
    return super.schedule(fire, delay, state);
  }

  /** Runs the timers that are due up to and including `frame`, and no later one. */
  stopAfter(frame: number): void {
    this.maxFrames = Math.min(this.maxFrames, frame);
  }
}
