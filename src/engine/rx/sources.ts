import {
  Observable,
  from,
  isObservable,
  noop,
  observable,
  takeWhile,
  type ObservableInput,
  type Subscriber,
  type Unsubscribable,
} from "rxjs";
import { isPromiseLike } from "../../shared/plain.js";
import type { AsyncContext } from "./async-context.js";
import type { Trampoline } from "./trampoline.js";

/** True for an RxJS Observable, and for those of other libraries that offer themselves as one. */
export const isStream = (value: unknown): value is ObservableInput<unknown> =>
  isObservable(value) ||
  typeof (value as Record<string, unknown>)?.[observable as string] === "function";

export const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  typeof (value as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator] === "function";

/** What the teardown of a user's stream throws stays out of the engine, which has more to stop. */
export function unsubscribeQuietly(subscription: Unsubscribable): void {
  try {
    subscription.unsubscribe();
  } catch {
    // Like a late rejection: the step's outcome is decided.
  }
}

/** Like `from`, with a teardown that never throws. */
const contain$ = (stream: ObservableInput<unknown>): Observable<unknown> =>
  new Observable((subscriber) => {
    // Through `takeWhile`, so that a synchronous stream can be stopped half-way.
    const pass = (value: unknown): boolean => {
      subscriber.next(value);
      return !subscriber.closed;
    };
    const subscription = from(stream)
      .pipe(takeWhile(pass))
      .subscribe({
        error: (error) => subscriber.error(error),
        complete: () => subscriber.complete(),
      });
    return () => unsubscribeQuietly(subscription);
  });

export type TaskQueue = Pick<Trampoline, "pushAfterAwait">;

/** Whoever waits for a promise. */
export interface Receiver<T> {
  readonly trampoline: TaskQueue;
  receive(value: T): void;
  fail(error: unknown): void;
}

/** Hands a promise's outcome over through the trampoline, which keeps timers from starving. */
export function whenSettled<T>(promise: PromiseLike<T>, receiver: Receiver<T>): void {
  // Bound functions weigh half of what closures do, and each step in flight holds two.
  promise.then(passValue.bind(receiver), passError.bind(receiver));
}

function passValue(this: Receiver<never>, value: unknown): void {
  this.trampoline.pushAfterAwait(this.receive, value as never, this);
}

function passError(this: Receiver<never>, error: unknown): void {
  this.trampoline.pushAfterAwait(this.fail, error, this);
}

/** Ends a stream with its one value. */
export function emitAndComplete<T>(subscriber: Subscriber<T>, value: T): void {
  subscriber.next(value);
  subscriber.complete();
}

/** `of` for one value, without its search of the arguments for a scheduler. */
export const just$ = <T>(value: T): Observable<T> =>
  new Observable((subscriber) => emitAndComplete(subscriber, value));

/** A value, a promise of one or a stream of them, as a stream. */
export function valueOf$(source: unknown, trampoline: Trampoline): Observable<unknown> {
  if (!isPromiseLike(source)) return isStream(source) ? contain$(source) : just$(source);
  return new Observable((subscriber) => {
    whenSettled(source, {
      trampoline,
      receive: (value) => emitAndComplete(subscriber, value),
      fail: (error) => subscriber.error(error),
    });
  });
}

/** Unlike `from`, this closes the iterator on unsubscription, without waiting for its next value. `pace` may delay each pull. */
export const iterate$ = (
  iterable: AsyncIterable<unknown>,
  trampoline: TaskQueue,
  context: AsyncContext,
  pace?: (pull: () => void) => void,
): Observable<unknown> =>
  new Observable((subscriber) => {
    const iterator = iterable[Symbol.asyncIterator]();
    let isDone = false;
    const fail = (error: unknown) => {
      isDone = true;
      subscriber.error(error);
    };
    const receive = (result: IteratorResult<unknown>) => {
      // An iterator that is written by hand may give no result at all.
      const { done, value } = Object(result) as IteratorResult<unknown>;
      isDone = done === true;
      if (done) return subscriber.complete();
      subscriber.next(value);
      if (!subscriber.closed) pull();
    };
    const receiver = { trampoline, receive, fail };
    // Not an async function, whose promises would be a tenth of a token's cost in a traced process.
    const next = () => {
      try {
        return Promise.resolve(iterator.next());
      } catch (error) {
        return Promise.reject(error as Error);
      }
    };
    const pullNow = () => whenSettled(context.runInAsyncScope(next), receiver);
    const pull = pace ? () => pace(pullNow) : pullNow;
    const close = async () => iterator.return?.();

    subscriber.add(() => {
      if (!isDone) context.runInAsyncScope(close).catch(noop);
    });
    pull();
  });
