import { compile } from "../plan/compile.js";
import { resolvePath, unknownPath } from "../plan/paths.js";
import type { Body, Plan } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import { isPlainObject } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";

type Swap = readonly [path: string, body: Body];

const refusal = (why: string) => new GraphError("INVALID_GRAPH", `withNodes(): ${why}`);

/** A copy of a plan in which the nodes at some paths have other bodies. */
export function withNodes(plan: Plan, given: unknown, bodyOf: (node: unknown) => Body): Plan {
  if (!isPlainObject(given))
    throw refusal(`expected an object of nodes, but got ${sketch(given)}.`);
  return swap(
    plan,
    Object.entries(given).map(([path, node]) => [path, bodyOf(node)]),
  );
}

/** A graph's own nodes are swapped first, so that a path leads into a subgraph that is swapped in. */
function swap(plan: Plan, swaps: readonly Swap[]): Plan {
  const bodies = new Map(swaps);
  const nodes = plan.nodes.map((node) =>
    bodies.has(node.name) ? { ...node, body: bodies.get(node.name)! } : node,
  );
  const inner = new Map<string, Swap[]>();
  for (const [path, body] of swaps) {
    const [name, ...rest] = resolvePath({ ...plan, nodes }, path) ?? [];
    if (name === undefined) throw refusal(unknownPath({ ...plan, nodes }, path));
    if (rest.length > 0) inner.set(name, [...(inner.get(name) ?? []), [rest.join("/"), body]]);
  }
  return compile({
    ...plan,
    nodes: nodes.map((node) =>
      inner.has(node.name)
        ? { ...node, body: swap(node.body as Plan, inner.get(node.name)!) }
        : node,
    ),
  });
}
