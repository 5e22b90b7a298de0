import {
  defer,
  identity,
  map,
  mergeMap,
  pipe,
  EMPTY,
  type Observable,
  type OperatorFunction,
} from "rxjs";
import { isSubgraph, type Plan, type PlanNode } from "../plan/plan.js";
import type { Snapshot } from "../state/snapshot.js";
import { announceFailure, announceStep } from "./announce.js";
import type { Branch } from "./branch.js";
import { callNode$ } from "./call-node.js";
import { limitConcurrency } from "./limit-concurrency.js";
import { limitAttemptTime, takeTurn } from "./limits.js";
import { open$ } from "./open.js";
import { recover } from "./recover.js";
import { retryAttempts } from "./retry-attempts.js";
import { route } from "./route.js";
import { Scope } from "./scope.js";
import { Step } from "./step.js";

/** How a subgraph is run. It is passed in, since the pipeline is in turn made of node operators. */
export type Pipeline = (scope: Scope) => Observable<Snapshot>;

/** A node as an operator: each branch that arrives becomes a step with its writes and its exits. */
export function nodeOperator(
  node: PlanNode,
  scope: Scope,
  pipeline$: Pipeline,
): OperatorFunction<Branch, Step> {
  const { seam } = scope.run;
  const perform = (branch: Branch): Observable<Step> => {
    const step = new Step(scope, node, branch);
    if (node.body && !takeTurn(step)) return EMPTY;
    const work$ = node.body ? workOf$(step, pipeline$) : open$(step);
    return seam ? seam.step(step, work$, route(node)) : work$;
  };
  return seam ? mergeMap(perform) : pipe(mergeMap(perform), route(node));
}

/** Each feature is an operator, and is `identity` where the node does not use it. */
function workOf$(step: Step, pipeline$: Pipeline): Observable<Step> {
  const body = step.node.body!;
  const attempt$ = isSubgraph(body) ? subgraph$(step, body, pipeline$) : callNode$(step, body);
  return attempt$.pipe(
    limitAttemptTime(step),
    retryAttempts(step),
    announceFailure(step),
    recover(step),
    announceStep(step),
    step.run.request.aroundStep?.(step) ?? identity,
    limitConcurrency(step),
  );
}

/** The child's branches carry the parent's snapshot along, so its writes are in it at the end. */
const subgraph$ = (step: Step, plan: Plan, pipeline$: Pipeline): Observable<Step> =>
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
