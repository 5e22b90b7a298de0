import { Observable, type MonoTypeOperatorFunction } from "rxjs";

/** The `AsyncLocalStorage` values of some moment, in which code can be run later. */
export interface AsyncContext {
  runInAsyncScope<This, Args extends unknown[], Result>(
    work: (this: This, ...args: Args) => Result,
    self?: This,
    ...args: Args
  ): Result;
}

// Not an import, which a bundler for browsers would trip on.
export const hooks = globalThis.process?.getBuiltinModule?.("node:async_hooks");

const NO_CONTEXT: AsyncContext = {
  runInAsyncScope: (work, self, ...args) => work.apply(self!, args),
};

export const captureContext = (): AsyncContext =>
  hooks ? (new hooks.AsyncResource("rxfabric") as AsyncContext) : NO_CONTEXT;

/** A copy for one call of user code, whose `enterWith` would otherwise reach all later calls. */
export const copyContext = (context: AsyncContext): AsyncContext =>
  context.runInAsyncScope(captureContext);

/** Calls user code in a copy of `context`. */
export const callIn = <Value, Result>(
  context: AsyncContext,
  work: (value: Value) => Result,
  value?: Value,
): Result => copyContext(context).runInAsyncScope(work, undefined, value as Value);

/** That of this module's loading, which is no request's: for work that nobody has called for. */
export const EMPTY_CONTEXT = captureContext();

/** Like `subscribeOn`, with an async context in place of a scheduler. */
export const subscribeIn =
  <T>(context: AsyncContext): MonoTypeOperatorFunction<T> =>
  (source$) =>
    new Observable((subscriber) => {
      callIn(context, () => source$.subscribe(subscriber));
    });
