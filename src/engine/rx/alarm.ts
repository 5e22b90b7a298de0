import { Subscription, asyncScheduler } from "rxjs";
import { MAX_DELAY } from "../../shared/options.js";

/** Calls `ring` once RxJS's clock has reached `time`, which may be further off than a timer can count. */
export function setAlarm(time: number, ring: () => void): Subscription {
  const alarm = new Subscription();
  const wait = () => {
    const delay = Math.min(Math.max(time - asyncScheduler.now(), 0), MAX_DELAY);
    alarm.add(asyncScheduler.schedule(wake, delay));
  };
  const wake = () => {
    if (asyncScheduler.now() < time) wait();
    else ring();
  };
  if (time < Infinity) wait();
  return alarm;
}
