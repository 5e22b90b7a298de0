import {
  Subject,
  catchError,
  defaultIfEmpty,
  defer,
  filter,
  finalize,
  isObservable,
  tap,
  throwError,
  type Observable,
} from "rxjs";
import { isSubgraph } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import { isPromiseLike, type Values } from "../../shared/plain.js";
import { spreadable } from "../../shared/spreadable.js";
import { sketch } from "../../shared/wording.js";
import { asThrown, failure, raise, siteText, toNodeError } from "../model/failures.js";
import {
  CONTROLS,
  type Attempt,
  type AttemptControls,
  type Middleware,
  type WaitListener,
} from "../model/middleware.js";
import type { Step } from "../model/step.js";
import { subscribeIn } from "../rx/async-context.js";
import { serialize } from "../rx/serialize.js";
import { contain$ } from "../rx/sources.js";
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
  middleware.length === 0
    ? callNode$()
    : defer(() => {
        const call = new Call(step);
        const attempt = asPlainObject(new LiveAttempt(call, step.view));
        /** Middleware sees an error as it was thrown. What it lets pass is the node's failure again. */
        const failures = new Map<unknown, unknown>();
        const unwrap = (failure: unknown) => {
          failures.set(asThrown(failure), failure);
          return throwError(() => asThrown(failure));
        };
        const rewrap = (error: unknown) => {
          if (error instanceof GraphError && error.code === "TIMEOUT") call.abandon(error);
          throw failures.get(error) ?? toNodeError(error, "The middleware of", step);
        };
        const ownDeltas$ = defer(() => callNode$(attempt[CONTROLS])).pipe(
          filter((delta): delta is Values => delta !== undefined && delta !== null),
          catchError(unwrap),
        );
        const deltas$ = middleware.reduceRight<Observable<unknown>>(
          (inner$, layer) =>
            defer(() =>
              streamOf(
                step,
                layer(attempt, () => inner$ as Observable<Values>),
              ),
            ),
          ownDeltas$,
        );
        return contain$(deltas$).pipe(
          serialize,
          catchError(rewrap),
          tap({ complete: () => call.finish() }),
          finalize(() => call.abandon()),
          defaultIfEmpty(undefined),
        );
      }).pipe(subscribeIn(step.scope.asyncContext));

function streamOf(step: Step, given: unknown): Observable<unknown> {
  if (isObservable(given)) return given;
  if (isPromiseLike(given)) given.then(undefined, () => {});
  const advice = isPromiseLike(given)
    ? "To await something first, return defer(work).pipe(switchMap(next))."
    : "Return next(), or a stream made of it.";
  const message = `${siteText(step)}: a middleware in use must return an Observable, but gave ${sketch(given)}. ${advice}`;
  throw raise(failure("INVALID_OPTION", message, step));
}

class LiveAttempt implements Attempt {
  readonly attempt: number;
  readonly #call: Call;
  readonly #controls: AttemptControls;

  constructor(
    call: Call,
    readonly state: Values,
  ) {
    const { attempt, node, arrival, run } = call.step;
    this.attempt = attempt;
    this.#call = call;
    const waits = {
      places: new Set<never>(),
      suspended$: new Subject<boolean>(),
      waited$: new Subject<void>(),
    };
    this.#controls = {
      ...waits,
      node,
      arrival,
      newId: run.author.newId,
      inTurn: (work) => run.trampoline.push(work),
    };
  }

  get node() {
    return this.#call.step.node.name;
  }

  get path() {
    return this.#call.step.path;
  }

  get runId() {
    return this.#call.step.run.runId;
  }

  get threadId() {
    return this.#call.step.run.threadId;
  }

  get stepId() {
    return this.#call.step.id;
  }

  get context() {
    return this.#call.step.run.context;
  }

  get metadata() {
    return this.#call.step.run.metadata;
  }

  get isSubgraph() {
    return isSubgraph(this.#call.step.node.body);
  }

  get signal() {
    return this.#call.signal;
  }

  get suspended$() {
    return this.#controls.suspended$.asObservable();
  }

  get [CONTROLS]() {
    return this.#controls;
  }
}

const asPlainObject = spreadable(LiveAttempt);
