import {
  EMPTY,
  NEVER,
  Observable,
  Subscription,
  catchError,
  defer,
  from,
  of,
  race,
  switchMap,
  takeUntil,
  tap,
  timer,
} from "rxjs";
import type { PlanNode } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { Debt } from "../model/book.js";
import { Branch } from "../model/branch.js";
import { asGraphError } from "../model/failures.js";
import type { Ledger } from "../model/ledger.js";
import { mergeLive } from "../model/merged-state.js";
import type { Scope } from "../model/scope.js";
import { stir } from "../model/step-key.js";
import { Step } from "../model/step.js";
import { until$ } from "../policy/compensate.js";
import { subscribeQueued } from "../rx/trampoline.js";
import { addRemembered } from "../step/writes.js";
import { compensatingStep$ } from "./node-operator.js";

/**
 * One compensation, as a step of its own. It sees the state after the step that it undoes, and its
 * writes land on all that `pass`, which is being rolled back, had written.
 */
export const compensation$ = (ledger: Ledger, pass: Scope, debt: Debt): Observable<unknown> =>
  defer(() => {
    const { step: undone } = debt;
    const { scope, run } = undone;
    const book = ledger.bookOf(pass)!;
    const isOwed = () => book.owed.get(undone.id) === debt;
    if (!isOwed()) return EMPTY;

    const seen = debt.result?.() ?? undone.arrival;
    pass.remains ??= mergeLive(pass)!;
    const arrival = onTopOf(pass.remains, pass, seen, scope);
    const branch = new Branch(arrival, undefined, stir(undone.key, -3), 0, undefined, undefined);
    const node = compensatingNode(debt);
    const step = new Step(scope, node, branch).asCompensation(undone.id);
    const outcome$ = compensatingStep$(step, effectsEnded$(debt)).pipe(
      tap(({ snapshot }) => {
        addRemembered(step);
        pass.remains = snapshotOf(pass, snapshot, scope);
        ledger.settle(debt);
      }),
      catchError((error: unknown) => {
        throw leftUndone(asGraphError(error), book.error!);
      }),
      // A fork learns only at the end of what it has copied that the step was another run's.
      takeUntil(until$(book, () => !isOwed())),
    );
    return run.trampoline.isClosed ? NEVER : outlasting$(ledger, step, outcome$);
  }).pipe(subscribeQueued(ledger.run.trampoline));

/** A step that belongs to no pipeline is still among the run's steps, and ends with the run. */
export const outlasting$ = <T>(ledger: Ledger, step: Step, outcome$: Observable<T>) =>
  new Observable<T>((subscriber) => {
    const leave = () => ledger.outlasting.delete(step);
    const subscription = new Subscription(leave);
    ledger.outlasting.set(step, subscription);
    subscription.add(subscriber);
    outcome$.pipe(tap({ complete: leave, finalize: leave })).subscribe(subscriber);
  });

/** Of the node's options only `retry` holds. Its middleware, such as a cache, is about its own work. */
function compensatingNode(debt: Debt): PlanNode {
  const { node, arrival } = debt.step;
  const { compensate, retry } = node.settings;
  const input = () => (debt.result?.() ?? arrival).state;
  return { ...node, body: compensate, settings: { retry, input }, groups: [], links: [] };
}

/** An effect that a step has left running must not land after its compensation. */
function effectsEnded$({ step, effects }: Debt): Observable<unknown> {
  return defer(() => {
    const running = [...effects].flatMap(([ended, { isDisowned }]) => (isDisowned ? [] : [ended]));
    if (running.length === 0) return of(true);
    const { timeout = Infinity } = step.node.settings;
    const timeout$ = timeout < Infinity ? timer(timeout) : NEVER;
    return race(from(Promise.allSettled(running)), timeout$).pipe(
      switchMap(() => of(true).pipe(subscribeQueued(step.run.trampoline))),
    );
  });
}

/** The snapshot of a step in `scope`, with `remains` in place of the one that it has of `pass`. */
function onTopOf(remains: Snapshot, pass: Scope, own: Snapshot, scope: Scope): Snapshot {
  if (scope === pass) return remains;
  return { ...own, outer: onTopOf(remains, pass, own.outer!, scope.parent!.scope) };
}

const snapshotOf = (pass: Scope, own: Snapshot, scope: Scope): Snapshot =>
  scope === pass ? own : snapshotOf(pass, own.outer!, scope.parent!.scope);

/** It stays the same object, by which the run's interceptors know the steps that it came through. */
function leftUndone(error: GraphError, reason: GraphError): GraphError {
  error.message += ` That step and those before it are not undone. What had stopped them: ${reason.message}`;
  // The run has failed, even if it was the cancel of a child that the compensation passed on.
  if (error.code === "ABORTED") Object.assign(error, { code: "NODE_FAILED", name: "GraphError" });
  return error;
}
