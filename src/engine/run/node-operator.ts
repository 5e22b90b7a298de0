import { EMPTY, defer, scan, takeLast, tap, type Observable, type OperatorFunction } from "rxjs";
import { isSubgraph, type PlanNode, type UserFunction } from "../../plan/plan.js";
import type { Branch } from "../model/branch.js";
import type { Outcome, Past, Work } from "../model/port.js";
import type { Scope } from "../model/scope.js";
import { Step } from "../model/step.js";
import { announceFailure, announceStep } from "../policy/announce.js";
import { limitConcurrency, unlessDraining } from "../policy/limit-concurrency.js";
import { limitAttemptTime$ } from "../policy/limit-time.js";
import { middlewareOf, throughMiddleware$ } from "../policy/middleware.js";
import { parkWhenBlocked } from "../policy/park.js";
import { recover } from "../policy/recover.js";
import { retryAttempts } from "../policy/retry-attempts.js";
import { takeTurn } from "../policy/take-turn.js";
import { route } from "../routing/route.js";
import { mergeMapWide } from "../rx/merge-map-wide.js";
import { callNode$ } from "../step/call-node.js";
import { foldDelta, noWork, publish } from "../step/writes.js";
import { interceptStep$, interceptWork } from "./intercept.js";
import type { Subgraphs } from "./subgraphs.js";

/**
 * A node as an operator. Each branch that arrives with its snapshot becomes a step:
 *
 *     snapshot → the node's deltas → scan → its work → routes → its outcome
 */
export function nodeOperator(
  node: PlanNode,
  scope: Scope,
  subgraphs: Subgraphs,
): OperatorFunction<Branch, Outcome<Step>> {
  const routes = route(node);
  const outcomeOf$ = (step: Step, past?: Past) => routes(workOf$(step, subgraphs, past));
  return mergeMapWide((branch) => {
    const step = new Step(scope, node, branch);
    return takeTurn(step) ? interceptStep$(step, outcomeOf$, routes) : EMPTY;
  });
}

/** Each feature is an operator on the step's work, from the innermost to the outermost. */
function workOf$(step: Step, subgraphs: Subgraphs, past?: Past): Observable<Work<Step>> {
  const { node, run, scope } = step;
  const { retry, onError, concurrency } = node.settings;
  const body = node.body!;
  let work$ = isSubgraph(body)
    ? subgraphs.attempt$(step, foldDeltas)
    : foldDeltas(deltasOf$(step, body), noWork(step));
  if (retry) work$ = work$.pipe(retryAttempts(step, retry, past?.retryAt));
  if (run.report) work$ = work$.pipe(announceFailure(step));
  if (onError) work$ = work$.pipe(recover(step, standInOf$(step, onError)));
  if (run.report) work$ = work$.pipe(announceStep(step));
  if (run.interceptors.length > 0) work$ = work$.pipe(interceptWork(step));
  if (run.activity) work$ = work$.pipe(unlessDraining(step));
  if (concurrency || scope.semaphores.length > 0) work$ = work$.pipe(limitConcurrency(step));
  if (run.parksSteps) work$ = work$.pipe(parkWhenBlocked(step, past?.parkedOn));
  return work$;
}

/** One attempt's deltas: the node's, under its timeout, through its middleware. */
function deltasOf$(step: Step, body: UserFunction): Observable<unknown> {
  const middleware = middlewareOf(step);
  const isBare = middleware.length === 0 && step.node.settings.timeout === undefined;
  return isBare
    ? callNode$(step, body)
    : throughMiddleware$(step, middleware, (listener) =>
        limitAttemptTime$(step, (deadline) => callNode$(step, body, deadline, listener)),
      );
}

const publishEach = tap(publish);
const onlyTheLast = takeLast<Work<Step>>(1);

/** Folds each delta into the snapshot, and gives what that has come to when they end. */
const foldDeltas = (deltas$: Observable<unknown>, start: Work<Step>): Observable<Work<Step>> =>
  onlyTheLast(publishEach(scan(foldDelta, start)(deltas$)));

const standInOf$ = (step: Step, onError: UserFunction): Observable<Work<Step>> =>
  defer(() => {
    const standIn: UserFunction = (state, ctx) => onError(step.recovery!.error, state, ctx);
    return foldDeltas(callNode$(step, standIn), noWork(step));
  });
