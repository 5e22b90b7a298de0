import { Observable, catchError, defer, filter, isObservable, type Subscriber } from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { isPromiseLike, type Values } from "../../shared/plain.js";
import { sketch } from "../../shared/wording.js";
import { asThrown, failure, raise, siteText, toNodeError } from "../model/failures.js";
import {
  controlsOf,
  type Attempt,
  type Middleware,
  type WaitListener,
} from "../model/middleware.js";
import type { Step } from "../model/step.js";
import { callIn } from "../rx/async-context.js";
import { followInOrder } from "../rx/follow-in-order.js";
import { attemptOf } from "../step/attempt.js";
import { Call } from "../step/call.js";

/** The middleware around a step's attempts, outermost first. */
export function middlewareOf({ scope, node }: Step): readonly Middleware[] {
  const own = node.settings.use as readonly Middleware[] | undefined;
  return own ? [...scope.middleware, ...own] : scope.middleware;
}

/** One attempt's deltas through its middleware. `callNode$` gives those of the node itself. */
export const throughMiddleware$ = (
  step: Step,
  middleware: readonly Middleware[],
  callNode$: (listener?: WaitListener) => Observable<unknown>,
): Observable<unknown> =>
  new Observable((subscriber) => {
    callIn(step.scope.asyncContext, () =>
      new Chain(step, middleware, callNode$, subscriber).start(),
    );
  });

/** Takes one attempt through the layers, as one observer: operators would double its cost. */
class Chain {
  private readonly call: Call;
  private readonly attempt: Attempt;
  /** Middleware sees an error as it was thrown. What it lets pass is the node's failure again. */
  private failures: Map<unknown, unknown> | undefined = undefined;
  private isEmpty = true;

  constructor(
    private readonly step: Step,
    private readonly middleware: readonly Middleware[],
    private readonly callNode$: (listener?: WaitListener) => Observable<unknown>,
    private readonly subscriber: Subscriber<unknown>,
  ) {
    this.call = new Call(step);
    this.attempt = attemptOf(this.call);
  }

  get closed(): boolean {
    return this.subscriber.closed;
  }

  start(): void {
    this.subscriber.add(followInOrder(this.layer$(0), this));
    this.subscriber.add(this);
  }

  next(delta: unknown): void {
    this.isEmpty = false;
    this.subscriber.next(delta);
  }

  error(error: unknown): void {
    if (error instanceof GraphError && error.code === "TIMEOUT") this.call.abandon(error);
    this.subscriber.error(
      this.failures?.get(error) ?? toNodeError(error, "The middleware of", this.step),
    );
  }

  complete(): void {
    if (this.isEmpty) this.subscriber.next(undefined);
    if (!this.closed) this.call.finish();
    this.subscriber.complete();
  }

  unsubscribe(): void {
    this.call.abandon();
  }

  private layer$(index: number): Observable<Values> {
    const layer = this.middleware[index];
    if (!layer) return this.ownDeltas$();
    return new Observable((subscriber) => {
      const given = layer(this.attempt, () => this.layer$(index + 1));
      streamOf(this.step, given).subscribe(subscriber as Subscriber<unknown>);
    });
  }

  private ownDeltas$(): Observable<Values> {
    return defer(() => this.callNode$(controlsOf(this.attempt))).pipe(
      filter((delta): delta is Values => delta !== undefined && delta !== null),
      catchError((failure: unknown) => {
        const thrown = asThrown(failure);
        this.failures ??= new Map();
        this.failures.set(thrown, failure);
        throw thrown;
      }),
    );
  }
}

function streamOf(step: Step, given: unknown): Observable<unknown> {
  if (isObservable(given)) return given;
  // Its rejection must not go unhandled.
  if (isPromiseLike(given)) given.then(undefined, () => {});
  const advice = isPromiseLike(given)
    ? "To await something first, return defer(work).pipe(switchMap(next))."
    : "Return next(), or a stream made of it.";
  const message = `${siteText(step)}: a middleware in use must return an Observable, but gave ${sketch(given)}. ${advice}`;
  throw raise(failure("INVALID_OPTION", message, step));
}
