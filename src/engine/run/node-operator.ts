import { defer, map, EMPTY, type Observable, type OperatorFunction } from "rxjs";
import { isSubgraph, type Plan, type PlanNode } from "../../plan/plan.js";
import type { Snapshot } from "../../state/snapshot.js";
import { announceFailure, announceStep } from "../policy/announce.js";
import type { Branch } from "../model/branch.js";
import { callNode$ } from "../step/call-node.js";
import { limitConcurrency } from "../policy/limit-concurrency.js";
import { limitAttemptTime } from "../policy/limit-time.js";
import { mergeMapWide } from "../rx/merge-map-wide.js";
import { open$ } from "../step/open.js";
import { recover } from "../policy/recover.js";
import { retryAttempts } from "../policy/retry-attempts.js";
import { route } from "../routing/route.js";
import { Scope } from "./scope.js";
import { Step } from "../step/step.js";
import { takeTurn } from "../policy/take-turn.js";

/** How a subgraph is run. It is passed in, since the pipeline is in turn made of node operators. */
type RunSubgraph = (scope: Scope) => Observable<Snapshot>;

/** A node as an operator: each branch that arrives becomes a step with its writes and its exits. */
export function nodeOperator(
  node: PlanNode,
  scope: Scope,
  pipeline$: RunSubgraph,
): OperatorFunction<Branch, Step> {
  const { seam } = scope.run;
  const perform = mergeMapWide((branch: Branch) => step$(new Step(scope, node, branch), pipeline$));
  return seam ? perform : (arrivals$) => route(node)(perform(arrivals$));
}

/** The one step at `START`. */
export function firstStep$(scope: Scope, branch: Branch): Observable<Step> {
  const { start } = scope.plan;
  const step = new Step(scope, start, branch);
  return scope.run.seam?.step(step, open$(step), route(start)) ?? route(start)(open$(step));
}

function step$(step: Step, pipeline$: RunSubgraph): Observable<Step> {
  if (!takeTurn(step)) return EMPTY;
  const work$ = workOf$(step, pipeline$);
  return step.run.seam?.step(step, work$, route(step.node)) ?? work$;
}

/** Each feature is an operator on the step's work, from the innermost to the outermost. */
function workOf$(step: Step, pipeline$: RunSubgraph): Observable<Step> {
  const { node, run, scope } = step;
  const { timeout, retry, onError, concurrency } = node.settings;
  const { aroundStep } = run.request;
  const body = node.body!;
  let work$ = isSubgraph(body) ? subgraph$(step, body, pipeline$) : callNode$(step, body);
  if (timeout !== undefined) work$ = work$.pipe(limitAttemptTime(step, timeout));
  if (retry) work$ = work$.pipe(retryAttempts(step, retry));
  if (run.report) work$ = work$.pipe(announceFailure(step));
  if (onError) work$ = work$.pipe(recover(step, onError));
  if (run.report) work$ = work$.pipe(announceStep(step));
  if (aroundStep) work$ = work$.pipe(aroundStep(step));
  if (concurrency || scope.gates.length > 0) work$ = work$.pipe(limitConcurrency(step));
  return work$;
}

/** The child's branches carry the parent's snapshot along, so its writes are in it at the end. */
const subgraph$ = (step: Step, plan: Plan, pipeline$: RunSubgraph): Observable<Step> =>
  defer(() => {
    const pass$ = pipeline$((step.child = new Scope(step.run, plan, step)));
    return step.run.seam?.subgraph?.(pass$) ?? pass$;
  }).pipe(
    step.run.unwinding.level(),
    map(({ outer }) => {
      step.snapshot = outer!;
      step.child = undefined;
      return step;
    }),
  );
