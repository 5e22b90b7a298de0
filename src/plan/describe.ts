import type { GraphDescription } from "./description.js";
import { isSubgraph, type Plan } from "./plan.js";

export const describe = ({ settings, planNodes, edges }: Plan): GraphDescription => ({
  name: settings.name ?? null,
  nodes: planNodes.map(({ name, mode, body, settings }) => ({
    name,
    actionMode: mode,
    ...(settings.each && { each: true }),
    ...(settings.compensate && { compensate: true }),
    ...(isSubgraph(body) && { subgraph: describe(body) }),
  })),
  edges: edges.map(({ source, group, conditional }) => ({
    source: source.name,
    target: group.node.name,
    group: group.name,
    conditional,
  })),
});
