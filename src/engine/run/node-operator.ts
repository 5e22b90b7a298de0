import {
  EMPTY,
  Subject,
  defer,
  identity,
  merge,
  pipe,
  scan,
  switchMap,
  takeLast,
  tap,
  type Observable,
  type OperatorFunction,
} from "rxjs";
import { isSubgraph, type PlanNode, type UserFunction } from "../../plan/plan.js";
import type { Branch } from "../model/branch.js";
import { ledgerOf } from "../model/ledger.js";
import type { WaitListener } from "../model/middleware.js";
import type { Outcome, Past, StepView, Work } from "../model/port.js";
import type { Scope } from "../model/scope.js";
import { Step } from "../model/step.js";
import { Stream } from "../model/stream.js";
import { announceFailure, announceStep } from "../policy/announce.js";
import {
  afterRollbacks,
  compensate,
  noteCall,
  noteWork,
  queueReview,
} from "../policy/compensate.js";
import { limitConcurrency, unlessDraining } from "../policy/limit-concurrency.js";
import { limitAttemptTime$ } from "../policy/limit-time.js";
import { middlewareOf, throughMiddleware$ } from "../policy/middleware.js";
import { parkWhenBlocked } from "../policy/park.js";
import { recover } from "../policy/recover.js";
import { retryAttempts } from "../policy/retry-attempts.js";
import { steer } from "../policy/steer.js";
import { takeTurn } from "../policy/take-turn.js";
import { route } from "../routing/route.js";
import { mergeMapWide } from "../rx/merge-map-wide.js";
import { just$ } from "../rx/sources.js";
import { callNode$, type Fold } from "../step/call-node.js";
import { INTO_BRANCHES } from "../step/emit.js";
import { foldDelta, noWork, publish } from "../step/writes.js";
import { interceptStep$, interceptWork } from "./intercept.js";

/** What runs a node that is a graph, which is in turn made of node operators. */
interface Subgraphs {
  attempt$(step: Step, fold: typeof foldDeltas): Observable<Work<Step>>;
}

/**
 * A node as an operator. Each branch that arrives with its snapshot becomes a step:
 *
 *     snapshot → the node's deltas → scan → its work → routes → its outcome
 *
 * With `each`, every delta takes the routes by itself, as a step with no work. With `compensate`, the
 * outcome is also entered in the run's ledger.
 */
export function nodeOperator(
  node: PlanNode,
  scope: Scope,
  subgraphs: Subgraphs,
): OperatorFunction<Branch, Outcome<Step>> {
  if (node.settings.each) return emittingOperator(node, scope, subgraphs);
  const routes = route(node);
  const { interceptors, activity } = scope.run;
  // Where nobody stands around a step, all steps share one subscription to the routes.
  if (interceptors.length === 0 && !activity && !node.settings.compensate) {
    return pipe(eachStep(node, scope, subgraphs, workOf$), routes);
  }
  const outcomeOf$ = (step: Step, past?: Past) => routes(workOf$(step, subgraphs, past));
  return eachStep(node, scope, subgraphs, (step) => interceptStep$(step, outcomeOf$, routes));
}

/** Makes a step of each branch, and runs the steps side by side. */
const eachStep = (
  node: PlanNode,
  scope: Scope,
  subgraphs: Subgraphs,
  outcomeOf$: (step: Step, subgraphs: Subgraphs) => Observable<Outcome<Step>>,
) =>
  mergeMapWide((branch: Branch) => {
    const step = new Step(scope, node, branch);
    if (!takeTurn(step)) return EMPTY;
    if (!node.settings.compensate) return outcomeOf$(step, subgraphs);
    return defer(() => outcomeOf$(step, subgraphs)).pipe(compensate(step));
  });

/** A node with `each`. */
function emittingOperator(
  node: PlanNode,
  scope: Scope,
  subgraphs: Subgraphs,
): OperatorFunction<Branch, Outcome<Step>> {
  const routes = route(node);
  const emissions$ = new Subject<StepView>();
  const routeOf$ = (emission: Step) => routes(just$(noWork(emission)));
  const streamOf$ = (step: Step, past?: Past) => workOf$(step, subgraphs, past);
  // Beside the steps, since what has left must outlast a failed or parked attempt.
  const routed$ = emissions$.pipe(
    mergeMapWide((step) => interceptStep$(step as Step, routeOf$, routes)),
  );
  const streams = eachStep(node, scope, subgraphs, (step) => {
    const stream = new Stream(step.branch.item, (emission) =>
      scope.isHalted ? leaveUnrouted(step, emission as Step) : emissions$.next(emission),
    );
    return interceptStep$(step.asEmitter(stream), streamOf$, identity);
  });
  return (arrivals$) => merge(routed$, streams(arrivals$));
}

/** The outcome of a step that runs a node's `compensate`, as soon as `ready$` lets it. */
export function compensatingStep$(
  step: Step,
  ready$: Observable<unknown>,
): Observable<Outcome<Step>> {
  const live$ = (step: Step, past?: Past) =>
    ready$.pipe(switchMap(() => workOf$(step, undefined, past)));
  return interceptStep$(step, live$, identity);
}

/** A delta has left a stream that was let finish, after its pass had stopped. */
function leaveUnrouted(emitter: Step, emission: Step): void {
  const ledger = ledgerOf(emitter.run);
  emitter.stream!.hasUnroutedDelta = true;
  emission.become("ended");
  if (ledger) queueReview(ledger, emitter);
}

/** Folds each delta into the snapshot, and gives what that has come to when they end. */
const foldDeltas = (deltas$: Observable<unknown>, start: Work<Step>): Observable<Work<Step>> =>
  deltas$.pipe(scan(foldDelta, start), tap(publish), takeLast(1));

/** Most nodes give a single delta, and a `scan` over one value is one call of its function. */
const INTO_WORK: Fold<Work<Step>> = {
  stream: (step, deltas$) => foldDeltas(deltas$, noWork(step)),
  one: (step, delta) => publish(foldDelta(noWork(step), delta)),
};

const foldOf = ({ stream }: Step) => (stream ? INTO_BRANCHES : INTO_WORK);

/** For middleware, which stands between the node and the fold. */
const AS_THEY_COME: Fold<unknown> = {
  stream: (_step, deltas$) => deltas$,
  one: (_step, delta) => delta,
};

/** Each feature is an operator on the step's work, from the innermost to the outermost. */
function workOf$(step: Step, subgraphs?: Subgraphs, past?: Past): Observable<Work<Step>> {
  const { node, run, scope } = step;
  const { retry, onError, concurrency, compensate } = node.settings;
  const body = node.body!;
  let work$ = isSubgraph(body) ? subgraphs!.attempt$(step, foldDeltas) : attemptOf$(step, body);
  if (compensate && isSubgraph(body)) work$ = work$.pipe(noteCall(step));
  const mayGiveUpPass = isSubgraph(body) && middlewareOf(step).length > 0;
  if (retry || onError || run.parking || mayGiveUpPass) work$ = work$.pipe(afterRollbacks(step));
  if (retry) work$ = work$.pipe(retryAttempts(step, retry, past?.retryAt));
  if (onError && run.report) work$ = work$.pipe(announceFailure(step));
  if (onError) work$ = work$.pipe(recover(step, standInOf$(step, onError)));
  if (compensate) work$ = work$.pipe(noteWork(step));
  if (run.report) work$ = work$.pipe(announceStep(step));
  if (run.interceptors.length > 0) work$ = work$.pipe(interceptWork(step));
  if (run.steers) work$ = work$.pipe(steer(step, past));
  if (run.activity) work$ = work$.pipe(unlessDraining(step));
  if (concurrency || scope.semaphores.length > 0) work$ = work$.pipe(limitConcurrency(step));
  if (run.parking) work$ = work$.pipe(parkWhenBlocked(step, past?.parkedOn));
  return work$;
}

/** One attempt: the node's deltas, under its timeout, through its middleware, folded. */
function attemptOf$(step: Step, body: UserFunction): Observable<Work<Step>> {
  const middleware = middlewareOf(step);
  if (middleware.length === 0) return timedCall$(step, body, foldOf(step));
  const deltas$ = throughMiddleware$(step, middleware, (listener) =>
    timedCall$(step, body, AS_THEY_COME, listener),
  );
  // The snapshot is read when the attempt begins, since an input may join the step until then.
  return defer(() => foldOf(step).stream(step, deltas$));
}

function timedCall$<T>(step: Step, body: UserFunction, fold: Fold<T>, listener?: WaitListener) {
  const { timeout, compensate } = step.node.settings;
  const call$ =
    timeout === undefined
      ? callNode$(step, body, fold, undefined, listener)
      : limitAttemptTime$(step, (deadline) => callNode$(step, body, fold, deadline, listener));
  return compensate ? call$.pipe(noteCall(step)) : call$;
}

function standInOf$(step: Step, onError: UserFunction): Observable<Work<Step>> {
  const standIn: UserFunction = (state, ctx) => onError(step.recovery!.error, state, ctx);
  const call$ = callNode$(step, standIn, foldOf(step)).pipe(afterRollbacks(step));
  return step.node.settings.compensate ? call$.pipe(noteCall(step)) : call$;
}
