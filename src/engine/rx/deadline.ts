import { Observable, asyncScheduler, skipWhile, type Subscription } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";

/** A countdown that can stand still, as it does while a step waits for an answer. */
export class Deadline {
  /** The `TIMEOUT` that it has ended in. */
  error: GraphError | undefined = undefined;
  private remaining: number;
  private dueAt = Infinity;
  private excusedUntil = -Infinity;
  private pauses = 1;
  private timer: Subscription | undefined;

  constructor(
    readonly length: number,
    private readonly timedOut: () => GraphError,
    private readonly fail: (error: GraphError) => void,
  ) {
    this.remaining = length;
    this.resume();
  }

  pause(): void {
    this.pauses++;
    if (this.pauses > 1) return;
    this.remaining = Math.max(0, this.dueAt - asyncScheduler.now());
    this.dueAt = Infinity;
    this.timer?.unsubscribe();
  }

  resume(): void {
    this.pauses--;
    if (this.pauses > 0) return;
    this.dueAt = asyncScheduler.now() + this.remaining;
    this.timer = asyncScheduler.schedule(() => this.expire(), this.remaining);
  }

  /** For synchronous work, during which no timer can fire. */
  expireIfDue(): void {
    if (asyncScheduler.now() > Math.max(this.dueAt, this.excusedUntil)) this.expire();
  }

  /** It may be overdue only because other steps blocked the thread. The work may then finish until the timer fires. */
  excuse(): void {
    const now = asyncScheduler.now();
    if (now > this.dueAt) this.excusedUntil = now + this.length;
  }

  private expire(): void {
    this.error = this.timedOut();
    this.fail(this.error);
  }
}

/** Like `timeout`, over the whole of the stream that `start` makes under the countdown, less the time for which it is held. */
export function withDeadline$<T>(
  ms: number | undefined,
  timedOut: () => GraphError,
  held$: Observable<boolean> | undefined,
  start: (deadline?: Deadline) => Observable<T>,
): Observable<T> {
  if (ms === undefined || ms === Infinity) return start();
  return new Observable((subscriber) => {
    const deadline = new Deadline(ms, timedOut, (error) => subscriber.error(error));
    subscriber.add(() => deadline.pause());
    const whileHeld = (isHeld: boolean) => (isHeld ? deadline.pause() : deadline.resume());
    subscriber.add(held$?.pipe(skipWhile((isHeld) => !isHeld)).subscribe(whileHeld));
    start(deadline).subscribe(subscriber);
  });
}
