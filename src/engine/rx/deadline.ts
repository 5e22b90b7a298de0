import {
  Observable,
  asyncScheduler,
  identity,
  type MonoTypeOperatorFunction,
  type Subscription,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";

/** A countdown that stands still while a question waits for its answer. */
export class Deadline {
  private dueAt = Infinity;
  private pauses = 1;
  private timer: Subscription | undefined;

  constructor(
    private remaining: number,
    private readonly expire: () => void,
  ) {
    this.resume();
  }

  pause(): void {
    if (this.pauses++ > 0) return;
    this.remaining = Math.max(0, this.dueAt - asyncScheduler.now());
    this.dueAt = Infinity;
    this.timer?.unsubscribe();
  }

  resume(): void {
    if (--this.pauses > 0) return;
    this.dueAt = asyncScheduler.now() + this.remaining;
    this.timer = asyncScheduler.schedule(this.expire, this.remaining);
  }

  /** For synchronous work, during which no timer can fire. */
  expireIfDue(): void {
    if (asyncScheduler.now() > this.dueAt) this.expire();
  }
}

/** Like `timeout`, over the whole stream. `owner.deadline` is its countdown while it runs. */
export function withDeadline<T>(
  ms: number | undefined,
  owner: { deadline: Deadline | undefined },
  timedOut: () => GraphError,
): MonoTypeOperatorFunction<T> {
  if (ms === undefined || ms === Infinity) return identity;
  return (source$) =>
    new Observable((subscriber) => {
      const deadline = new Deadline(ms, () => subscriber.error(timedOut()));
      owner.deadline = deadline;
      subscriber.add(() => deadline.pause());
      source$.subscribe(subscriber);
    });
}
