import { Observable, asyncScheduler, from, type Subscriber } from "rxjs";
import type { UserFunction } from "../../plan/plan.js";
import { isPromiseLike } from "../../shared/plain.js";
import { expireDueDeadlines } from "../model/deadlines.js";
import { toNodeError } from "../model/failures.js";
import type { WaitListener } from "../model/middleware.js";
import type { Step } from "../model/step.js";
import { captureContext, copyContext, type AsyncContext } from "../rx/async-context.js";
import type { Deadline } from "../rx/deadline.js";
import { followInOrder } from "../rx/follow-in-order.js";
import {
  emitAndComplete,
  isAsyncIterable,
  isStream,
  iterate$,
  whenSettled,
  type Receiver,
  type TaskQueue,
} from "../rx/sources.js";
import { whenRoom } from "./back-pressure.js";
import { Call } from "./call.js";
import { Feed } from "./feed.js";
import { contextOf } from "./step-context.js";
import { mayStall, turnsOf } from "./turns.js";

/** How errors name the code that a step is running. */
export function partOf({ recovery, compensates }: Step): string {
  if (compensates) return "The compensation of";
  return recovery ? "The onError of" : "";
}

/** What is made of the deltas that user code gives, which are still unchecked. */
export interface Fold<T> {
  /** Of the only delta, which is `undefined` if there is none. */
  one(step: Step, delta: unknown): T;
  /** Of a stream that has at least one. */
  stream(step: Step, deltas$: Observable<unknown>): Observable<T>;
}

/**
 * Calls user code on subscription, or takes up a parked call that has gone on, and gives what `fold`
 * makes of its deltas. `listener` is that of the middleware around it, whose async context it then
 * runs in.
 */
export const callNode$ = <T>(
  step: Step,
  body: UserFunction,
  fold: Fold<T>,
  deadline?: Deadline,
  listener?: WaitListener,
): Observable<T> =>
  new Observable((subscriber) => {
    expireDueDeadlines(step.scope);
    if (subscriber.closed) return;
    const survivor = step.run.parking && step.run.survivors.take(step);
    if (survivor)
      return (survivor as NodeCall<T>).resume(step, deadline, listener, fold, subscriber);
    const context = listener ? captureContext() : copyContext(step.scope.asyncContext);
    const call = new NodeCall(step, deadline, listener, fold, subscriber, context);
    context.runInAsyncScope(call.start, call, body);
  });

class NodeCall<T> extends Call implements Receiver<unknown>, TaskQueue {
  private feed: Feed | undefined = undefined;
  private emittedBefore = 0;

  constructor(
    step: Step,
    deadline: Deadline | undefined,
    listener: WaitListener | undefined,
    private fold: Fold<T>,
    private subscriber: Subscriber<T>,
    private readonly context: AsyncContext,
  ) {
    super(step, deadline, listener);
  }

  override get caller(): "node" {
    return "node";
  }

  get trampoline(): TaskQueue {
    return this.step.run.parking || mayStall(this) ? this : this.step.run.trampoline;
  }

  override get hasEnded(): boolean {
    return super.hasEnded || (this.subscriber.closed && !this.isParked);
  }

  /** The trampoline of a run that has paused is closed, so a parked call waits for its next one. */
  pushAfterAwait<Value>(work: (value: Value) => void, value?: Value, self?: unknown): void {
    this.whenUnparked(() => turnsOf(this).pushAfterAwait(() => work.call(self, value as Value)));
  }

  /** Not from the start, since RxJS's list of teardowns is a tenth of a bare step's cost. */
  protected override watchForEnd(): void {
    this.subscriber.add(this);
  }

  start(body: UserFunction): void {
    const { view, stream } = this.step;
    if (stream) {
      stream.emittedBeforeCall = stream.emitted;
      this.emittedBefore = stream.emitted;
    }
    let result: unknown;
    try {
      result = body(view, contextOf(this));
    } catch (error) {
      this.noteReturn();
      return this.fail(error);
    }
    this.noteReturn();
    // Listened to even if the step is over, or a late rejection would go unhandled.
    if (isPromiseLike(result)) whenSettled(result, this);
    else this.receive(result);
  }

  resume(
    step: Step,
    deadline: Deadline | undefined,
    listener: WaitListener | undefined,
    fold: Fold<T>,
    subscriber: Subscriber<T>,
  ): void {
    const { feed } = this;
    this.fold = fold;
    this.subscriber = subscriber;
    if (step.stream) step.stream.emittedBeforeCall = this.emittedBefore;
    const catchUp = this.unpark(step, deadline, listener);
    if (!feed) return catchUp();
    this.connect(feed, () => {
      feed.giveAgain();
      catchUp();
    });
  }

  unsubscribe(): void {
    if (this.isParked) return;
    if (this.isToBeParked) this.park(this.feed !== undefined);
    else this.abandon();
  }

  receive(result: unknown): void {
    if (this.isParked) return this.whenUnparked(() => this.receive(result));
    if (isStream(result) || isAsyncIterable(result)) {
      if (!this.subscriber.closed) this.context.runInAsyncScope(this.follow, this, result);
    } else if (this.isInTime() && this.hasAwaitedAll()) this.foldOne(result);
  }

  fail(error: unknown): void {
    if (this.isParked) return this.whenUnparked(() => this.fail(error));
    if (this.isInTime()) this.subscriber.error(toNodeError(error, partOf(this.step), this.step));
  }

  protected override onEnd(): void {
    if (this.isParked) this.feed?.source.unsubscribe();
  }

  /** A promise is truthy, so a question that is not awaited would pass for a yes. */
  private hasAwaitedAll(): boolean {
    const error = this.notAwaitedError;
    if (error) this.subscriber.error(error);
    return !error;
  }

  private foldOne(delta: unknown): void {
    const { subscriber } = this;
    let result: T;
    try {
      result = this.fold.one(this.step, delta);
    } catch (error) {
      return subscriber.error(error);
    }
    if (subscriber.closed) return;
    this.finish();
    emitAndComplete(subscriber, result);
  }

  private follow(stream: unknown): void {
    const { step } = this;
    const pace = step.stream && ((pull: () => void) => whenRoom(this, pull));
    const given$ = isStream(stream)
      ? from(stream)
      : iterate$(stream as AsyncIterable<unknown>, this.trampoline, this.context, pace);
    const feed = new Feed(step.run.parking !== undefined && !step.stream);
    this.feed = feed;
    const isClosed = () => feed.outlet.closed && (this.hasEnded || !this.isParked);
    const observer = {
      get closed() {
        return isClosed();
      },
      next: (delta: unknown) =>
        this.output(() => {
          feed.give(delta);
          this.isInTime();
        }),
      error: (error: unknown) => this.fail(error),
      complete: () =>
        this.whenUnparked(() => {
          if (!this.isInTime() || !this.hasAwaitedAll()) return;
          if (feed.isEmpty) feed.outlet.next(undefined);
          this.finish();
          feed.outlet.complete();
        }),
    };
    this.connect(feed, () => feed.source.add(followInOrder(given$, observer)));
  }

  private connect(feed: Feed, start: () => void): void {
    const deltas$ = new Observable((outlet) => {
      feed.outlet = outlet;
      start();
      return () => {
        if (!this.isParked && !this.isToBeParked) feed.source.unsubscribe();
      };
    });
    this.fold.stream(this.step, deltas$).subscribe(this.subscriber);
  }

  /** No timer could fire while the node ran synchronously, so its timeouts are checked now. */
  private noteReturn(): void {
    if (this.subscriber.closed) return;
    this.deadline?.expireIfDue();
    this.noteTime();
    expireDueDeadlines(this.step.scope);
  }

  /** A result is not late if it only had to wait while other steps blocked the event loop. */
  private isInTime(): boolean {
    const { subscriber, deadline, step } = this;
    if (subscriber.closed) return false;
    const { call, at } = step.run.lastTimed;
    if (deadline) {
      const wasItselfSlow = call === this || asyncScheduler.now() - at > deadline.length;
      if (wasItselfSlow) deadline.expireIfDue();
      else deadline.excuse();
    }
    this.noteTime();
    expireDueDeadlines(step.scope);
    return !subscriber.closed;
  }

  private noteTime(): void {
    const { lastTimed } = this.step.run;
    if (!this.deadline && !lastTimed.call) return;
    lastTimed.call = this;
    lastTimed.at = asyncScheduler.now();
  }
}
