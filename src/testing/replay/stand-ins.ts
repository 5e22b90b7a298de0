import type { Middleware, StepContext } from "../../engine/index.js";
import { compile } from "../../plan/compile.js";
import { isSubgraph, type DraftNode, type Plan, type UserFunction } from "../../plan/plan.js";
import { asStandIn } from "../../shared/stand-in.js";
import type { RecordingIndex } from "./recording-index.js";

export interface StandIns {
  standIn$(ctx: StepContext, call: number | "onError"): unknown;
  readonly aroundSubgraph: Middleware;
}

/**
 * A copy of a plan in which a stand-in runs for each node that is not live. What was recorded has
 * been through the node's middleware, and has taken its time, so that is left out.
 */
export function withStandIns(
  plan: Plan,
  index: RecordingIndex,
  standIns: StandIns,
  path: readonly string[] = [],
): Plan {
  const forNode: UserFunction = asStandIn((_state: unknown, ctx: unknown) =>
    standIns.standIn$(ctx as StepContext, (ctx as StepContext).attempt),
  );
  const forOnError: UserFunction = (_error, _state, ctx) =>
    standIns.standIn$(ctx as StepContext, "onError");

  const nodeFor = (node: DraftNode): DraftNode => {
    const { name, body } = node;
    if (index.isLive(path, name)) return node;
    const settings = {
      ...node.settings,
      onError: node.settings.onError && forOnError,
      compensate: node.settings.compensate && forNode,
    };
    if (!isSubgraph(body))
      return { name, body: forNode, settings: { ...settings, use: undefined } };
    const use = [...(settings.use ?? []), standIns.aroundSubgraph as UserFunction];
    return {
      name,
      body: withStandIns(body, index, standIns, [...path, name]),
      settings: { ...settings, use },
    };
  };
  const unlessStandingIn =
    (middleware: Middleware): Middleware =>
    (attempt, next) =>
      attempt.isSubgraph || index.isLive(attempt.path, attempt.node)
        ? middleware(attempt, next)
        : next();

  const use = (plan.settings.use as readonly Middleware[] | undefined)?.map(unlessStandingIn);
  const settings = { ...plan.settings, use: use as UserFunction[] | undefined };
  return compile({ ...plan, nodes: plan.nodes.map(nodeFor), settings });
}
