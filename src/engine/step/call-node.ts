import { Observable, asyncScheduler, takeWhile, type Subscriber } from "rxjs";
import type { UserFunction } from "../../plan/plan.js";
import { isPromiseLike } from "../../shared/plain.js";
import { expireDueDeadlines } from "../model/deadlines.js";
import { toNodeError } from "../model/failures.js";
import type { WaitListener } from "../model/middleware.js";
import type { Step } from "../model/step.js";
import { captureContext, copyContext, type AsyncContext } from "../rx/async-context.js";
import type { Deadline } from "../rx/deadline.js";
import { serialize } from "../rx/serialize.js";
import {
  contain$,
  isAsyncIterable,
  isStream,
  iterate$,
  whenSettled,
  type Receiver,
} from "../rx/sources.js";
import type { Trampoline } from "../rx/trampoline.js";
import { Call } from "./call.js";
import { contextOf } from "./step-context.js";

/** How errors name the code that a step is running. */
export const partOf = ({ recovery }: Step): string => (recovery ? "The onError of" : "");

/**
 * Calls user code on subscription, and gives its deltas unchecked: at least one, which may be
 * `undefined`. `listener` is that of the middleware around it, whose async context it then runs in.
 */
export const callNode$ = (
  step: Step,
  body: UserFunction,
  deadline?: Deadline,
  listener?: WaitListener,
): Observable<unknown> =>
  new Observable((subscriber) => {
    expireDueDeadlines(step.scope);
    if (subscriber.closed) return;
    const context = listener ? captureContext() : copyContext(step.scope.asyncContext);
    const call = new NodeCall(step, deadline, listener, subscriber, context);
    subscriber.add(call);
    context.runInAsyncScope(call.start, call, body);
  });

class NodeCall extends Call implements Receiver<unknown> {
  constructor(
    step: Step,
    deadline: Deadline | undefined,
    listener: WaitListener | undefined,
    private readonly subscriber: Subscriber<unknown>,
    private readonly context: AsyncContext,
  ) {
    super(step, deadline, listener);
  }

  get trampoline(): Trampoline {
    return this.step.run.trampoline;
  }

  start(body: UserFunction): void {
    const { view } = this.step;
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

  unsubscribe(): void {
    this.abandon();
  }

  receive(result: unknown): void {
    if (isStream(result) || isAsyncIterable(result)) {
      if (!this.subscriber.closed) this.context.runInAsyncScope(this.follow, this, result);
    } else if (this.isInTime()) {
      this.subscriber.next(result);
      this.complete();
    }
  }

  fail(error: unknown): void {
    if (this.isInTime()) this.subscriber.error(toNodeError(error, partOf(this.step), this.step));
  }

  private follow(stream: unknown): void {
    const { subscriber } = this;
    const deltas$ = isStream(stream)
      ? contain$(stream)
      : iterate$(stream as AsyncIterable<unknown>, this.trampoline, this.context);
    let isEmpty = true;
    const pass = (delta: unknown): boolean => {
      isEmpty = false;
      subscriber.next(delta);
      this.noteReturn();
      return !subscriber.closed;
    };
    subscriber.add(
      deltas$.pipe(serialize, takeWhile(pass)).subscribe({
        error: (error) => this.fail(error),
        complete: () => (isEmpty ? this.receive(undefined) : this.isInTime() && this.complete()),
      }),
    );
  }

  private complete(): void {
    if (this.subscriber.closed) return;
    this.finish();
    this.subscriber.complete();
  }

  /** The node has had the thread until now, so no timer could end it. */
  private noteReturn(): void {
    if (this.subscriber.closed) return;
    this.deadline?.expireIfDue();
    this.noteTime();
    expireDueDeadlines(this.step.scope);
  }

  /** A result that was only kept waiting while other steps had the thread is not late. */
  private isInTime(): boolean {
    const { subscriber, deadline, step } = this;
    if (subscriber.closed) return false;
    const { call, at } = step.run.lastTimed;
    if (deadline && (call === this || asyncScheduler.now() - at > deadline.length)) {
      deadline.expireIfDue();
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
