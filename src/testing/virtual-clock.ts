import type { SchedulerAction } from "rxjs";
import { TestScheduler } from "rxjs/testing";

/** `TestScheduler.run` sets the length of a frame for as long as it lasts. */
export const isVirtualTime = (): boolean => TestScheduler.frameTimeFactor === 1;

/** RxJS's virtual time, which tells of each timer that has fired and can be stopped early. */
export function virtualClock(onTimer: () => void) {
  const clock = new TestScheduler(() => {});
  const scheduleSilently = clock.schedule.bind(clock);
  return Object.assign(clock, {
    schedule<T>(work: (this: SchedulerAction<T>, state?: T) => void, delay?: number, state?: T) {
      // Not before the work: RxJS throws if a timer is cancelled between its being due and its firing.
      function fire(this: SchedulerAction<T>, state?: T) {
        work.call(this, state);
        onTimer();
      }
      return scheduleSilently(fire, delay, state);
    },
    /** Runs the timers that are due up to and including `frame`, and no later one. */
    stopAfter(frame: number): void {
      clock.maxFrames = Math.min(clock.maxFrames, frame);
    },
  });
}
