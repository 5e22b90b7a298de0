import type { Worker } from "bullmq";
import { exhaustMap, filter, fromEvent, takeUntil, timer, type Observable } from "rxjs";

/** Such as a lock that one job has lost, which says nothing against taking others. */
const isAboutOneJob = ({ message }: Error): boolean => message.includes(" for job ");

/**
 * Pauses a worker for `delay` milliseconds whenever its server refuses a command, as a full or
 * read-only Redis does. BullMQ waits only after a lost connection, and else asks again at once.
 */
export function backOff(
  { isNotConnectionError }: typeof import("bullmq"),
  worker: Worker,
  delay: number,
  stop$: Observable<unknown>,
): void {
  const errors$ = fromEvent(worker, "error") as Observable<Error>;
  errors$
    .pipe(
      filter((error) => isNotConnectionError(error) && !isAboutOneJob(error)),
      exhaustMap(() => {
        void worker.pause(true);
        return timer(delay);
      }),
      takeUntil(stop$),
    )
    .subscribe(() => void worker.resume());
}
