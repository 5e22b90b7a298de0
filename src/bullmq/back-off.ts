import type { RedisQueueBackend } from "bullmq";
import { firstValueFrom, takeUntil, timer, type Observable } from "rxjs";

const FIRST_DELAY = 100;
const LONGEST_DELAY = 2000;

/** BullMQ asks for its next job again at once when Redis refuses, as a full or read-only one does. */
export function backOff(backend: RedisQueueBackend, stop$: Observable<unknown>): RedisQueueBackend {
  backend.moveToActive = slowedByFailure(backend.moveToActive.bind(backend), stop$);
  backend.waitForJob = slowedByFailure(backend.waitForJob.bind(backend), stop$);
  return backend;
}

/** After each failure in a row, the next call waits twice as long. */
function slowedByFailure<Args extends unknown[], Result>(
  call: (...args: Args) => Promise<Result>,
  stop$: Observable<unknown>,
): (...args: Args) => Promise<Result> {
  let delay = 0;
  return async (...args) => {
    if (delay > 0) await firstValueFrom(timer(delay).pipe(takeUntil(stop$)), { defaultValue: 0 });
    try {
      const result = await call(...args);
      delay = 0;
      return result;
    } catch (error) {
      delay = Math.min(2 * delay || FIRST_DELAY, LONGEST_DELAY);
      throw error;
    }
  };
}
