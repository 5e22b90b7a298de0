import {
  AsyncSubject,
  NEVER,
  Observable,
  catchError,
  defer,
  finalize,
  from,
  identity,
  ignoreElements,
  map,
  of,
  switchMap,
  tap,
  toArray,
  type MonoTypeOperatorFunction,
  type Subscription,
} from "rxjs";
import type { Limits, Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Snapshot } from "../../state/snapshot.js";
import { failure, raise, siteText } from "../model/failures.js";
import { LiveState } from "../model/live-state.js";
import { ledgerOf } from "../model/ledger.js";
import type { Work } from "../model/port.js";
import type { CallRequest } from "../model/runtime.js";
import { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";
import { rolledBack$ } from "../policy/compensate.js";
import { limitAttemptTime$ } from "../policy/limit-time.js";
import { middlewareOf, throughMiddleware$ } from "../policy/middleware.js";
import { captureContext, subscribeIn } from "../rx/async-context.js";
import type { Deadline } from "../rx/deadline.js";
import type { Trampoline } from "../rx/trampoline.js";
import { Unwinding } from "../rx/unwind.js";
import { noWork } from "../step/writes.js";
import { givenUp, halt, rollBack, undoneOrConfirmed, whenReplayed$ } from "./roll-back.js";

/** Each step within a call carries the ids of all calls around it. */
const MAX_CALL_DEPTH = 100;

/** A pass through a step's subgraph that was started ahead of the step's own work. */
export interface EarlyPass {
  /** The step's snapshot with the subgraph's writes, once the pass has ended well. */
  readonly result: Snapshot | undefined;
  /** Ends the pass, and takes back what it wrote. */
  close(): void;
}

/** An early pass that its step has yet to join. */
interface Unjoined {
  readonly scope: Scope;
  readonly result$: AsyncSubject<Snapshot>;
  readonly subscription: Subscription;
  readonly onJoin: () => void;
}

type FoldDeltas = (deltas$: Observable<unknown>, start: Work<Step>) => Observable<Work<Step>>;

/** Runs the subgraphs of one run, and the graphs that its steps call. */
export class Subgraphs {
  private unwinding: Unwinding | undefined;
  private early: Map<Step, Unjoined> | undefined;

  constructor(
    private readonly trampoline: Trampoline,
    /** Passed in, since a pipeline is in turn made of node operators. */
    private readonly pipeline$: (
      scope: Scope,
      subgraphs: Subgraphs,
      input?: unknown,
    ) => Observable<Snapshot>,
    private readonly limitsOf: (plan: Plan) => Limits,
  ) {}

  /** One attempt of a subgraph's step. Any deltas of its middleware come after the subgraph's writes. */
  attempt$(step: Step, foldDeltas: FoldDeltas): Observable<Work<Step>> {
    const timedPass$ = limitAttemptTime$(step, (deadline) => this.pass$(step, deadline));
    const work$ =
      middlewareOf(step).length > 0
        ? this.throughMiddleware$(step, timedPass$, foldDeltas)
        : timedPass$.pipe(
            subscribeIn(step.scope.asyncContext),
            map((result) => {
              step.reach(result);
              return noWork(step, result, true);
            }),
          );
    return work$.pipe(finalize(() => this.abandonEarly(step)));
  }

  /** A pass through a graph on a state of its own, in the async context of the call. */
  call$(step: Step, { id, plan, input, deadline }: CallRequest): Observable<Values> {
    const ledger = ledgerOf(step.run);
    // A step that has been stopped runs again only so that what it had called can be undone.
    const isSummoned = ledger?.summoned.has(step);
    if (isSummoned && !ledger!.bookOf(step)!.calls.has(id)) return NEVER;
    const pass$ = new Observable<Snapshot>((subscriber) => {
      if (step.calls.length >= MAX_CALL_DEPTH) {
        const message = `${siteText({ node: step.node, path: [] })} calls graphs more than ${MAX_CALL_DEPTH} deep. Give the recursion an end.`;
        throw failure("LIMIT_EXCEEDED", message, step);
      }
      const scope = new Scope(step.run, plan, this.limitsOf(plan), step, undefined, id);
      scope.join(captureContext(), deadline);
      subscriber.add(step.enterCall(scope));
      const { onCall } = step.run;
      if (onCall) {
        scope.calledState = new LiveState(plan.shape, (state) =>
          onCall({ caller: step, id, state }),
        );
        subscriber.add(() => onCall({ caller: step, id }));
      }
      const stop = () => halt(scope, givenUp(step));
      if (isSummoned) subscriber.add(whenReplayed$(ledger!, scope).subscribe(stop));
      this.pipeline$(scope, this, input)
        .pipe(
          this.level(),
          undoneOrConfirmed(scope),
          isSummoned ? catchError(() => NEVER) : identity,
        )
        .subscribe(subscriber);
    });
    return step.run.interceptors.reduceRight(
      (inner$, outer) => outer.call?.(step, id, () => inner$) ?? inner$,
      pass$.pipe(map(({ state }) => state)),
    );
  }

  /** Starts a pass, which the step's first attempt joins in place of starting its own. */
  startEarly(step: Step, onJoin: () => void): EarlyPass {
    const scope = this.enter(step);
    const result$ = new AsyncSubject<Snapshot>();
    let hasEnded = false;
    const subscription = this.run$(scope)
      .pipe(
        tap({
          next(result) {
            hasEnded = true;
            step.reach(result);
          },
          error: (error: GraphError) => rollBack(scope, error),
        }),
      )
      .subscribe(result$);
    this.early ??= new Map();
    this.early.set(step, { scope, result$, subscription, onJoin });
    return {
      get result() {
        return hasEnded ? step.latest : undefined;
      },
      close: () => this.close(step),
    };
  }

  /** The pass that was started ahead of a step, until the step has joined it. */
  earlyPassOf(step: Step): Scope | undefined {
    return this.early?.get(step)?.scope;
  }

  private throughMiddleware$(
    step: Step,
    timedPass$: Observable<Snapshot>,
    foldDeltas: FoldDeltas,
  ): Observable<Work<Step>> {
    return defer(() => {
      let result: Snapshot | undefined;
      const pass$ = timedPass$.pipe(
        tap({
          subscribe() {
            result = undefined;
          },
          next(snapshot) {
            result = snapshot;
            step.reach(snapshot);
          },
        }),
        ignoreElements(),
      );
      // Middleware may begin a pass in the place of one that it has given up.
      const ready$ = defer(() => (this.early?.has(step) ? of(true) : rolledBack$(step)));
      const inContext$ = defer(() => {
        const context = captureContext();
        return ready$.pipe(switchMap(() => pass$.pipe(subscribeIn(context))));
      });
      const passes$ = oneAtATime$(
        step,
        defer(() => (step.run.ledger ? inContext$ : pass$)),
      );
      return throughMiddleware$(step, middlewareOf(step), () => passes$).pipe(
        toArray(),
        switchMap((deltas) => {
          if (!result) this.close(step);
          return foldDeltas(from([undefined, ...deltas]), noWork(step, result, !!result));
        }),
      );
    });
  }

  /** The child's branches carry the parent's snapshot along, so its writes are in it at the end. */
  private pass$(step: Step, deadline: Deadline | undefined): Observable<Snapshot> {
    return new Observable<Snapshot>((subscriber) => {
      const early = this.early?.get(step);
      this.early?.delete(step);
      if (!early) step.takeBack();
      const scope = early?.scope ?? this.enter(step);
      scope.join(captureContext(), deadline);
      step.become("nested");
      subscriber.add(early?.subscription);
      const stopped = early && ledgerOf(step.run)?.bookOf(scope)?.error;
      if (stopped) subscriber.error(stopped);
      else if (early) early.result$.pipe(map(() => step.latest)).subscribe(subscriber);
      else this.run$(scope).subscribe(subscriber);
      // Also a pass that has stopped may have steps that are let finish.
      if (early) this.trampoline.push(early.onJoin);
    }).pipe(tap({ next: () => step.become("working"), error: () => step.become("working") }));
  }

  private enter(step: Step): Scope {
    const plan = step.node.body as Plan;
    const scope = new Scope(step.run, plan, this.limitsOf(plan), step);
    step.enter(scope);
    return scope;
  }

  private run$(scope: Scope): Observable<Snapshot> {
    return this.pipeline$(scope, this).pipe(
      this.level(),
      map(({ outer }) => outer!),
    );
  }

  private level(): MonoTypeOperatorFunction<Snapshot> {
    return (this.unwinding ??= new Unwinding(this.trampoline)).level();
  }

  private close(step: Step): void {
    this.abandonEarly(step);
    // A run or a pass that has stopped is yet to report all that it wrote.
    const hasStopped = step.scope.isHalted || this.trampoline.isClosed;
    if (step.status !== "ended" && !hasStopped) step.takeBack();
  }

  private abandonEarly(step: Step): void {
    this.early?.get(step)?.subscription.unsubscribe();
    this.early?.delete(step);
  }
}

/** Two passes of one step would give their inner steps the same ids. */
function oneAtATime$<T>(step: Step, pass$: Observable<T>): Observable<T> {
  let isRunning = false;
  const stop = () => (isRunning = false);
  return defer(() => {
    if (isRunning) {
      const message = `${siteText(step)} is a subgraph, which a middleware in use cannot run twice at once. Return next() if attempt.isSubgraph.`;
      throw raise(failure("INVALID_OPTION", message, step));
    }
    isRunning = true;
    return pass$.pipe(tap({ error: stop, complete: stop, unsubscribe: stop }));
  });
}
