import type { Group, PlanNode } from "./plan.js";

const cache = new WeakMap<Group, ReadonlySet<PlanNode>>();

/** The nodes that have a path to a group. Found on first use: most groups are never asked. */
export function upstreamOf(group: Group): ReadonlySet<PlanNode> {
  const known = cache.get(group);
  if (known) return known;
  const nodes = new Set(group.sources);
  for (const node of nodes) {
    for (const { sources } of node.groups) for (const source of sources) nodes.add(source);
  }
  cache.set(group, nodes);
  return nodes;
}
