import { GraphError } from "../state/graph-error.js";
import { declarationDefects, targetsOf } from "./check-declarations.js";
import { topologyDefects } from "./check-topology.js";
import { DEFAULT_EDGE_GROUP, END, START } from "./names.js";
import { aName } from "./options.js";
import type { Draft, DraftLink, DraftNode, Edge, Group, Plan, PlanNode } from "./plan.js";

/** Checks a draft and links it up. Throws every defect at once. */
export function compile(draft: Draft): Plan {
  const plan = link(draft);
  const defects = declarationDefects(draft).concat(topologyDefects(plan));
  if (defects.length === 0) return plan;
  const count = defects.length === 1 ? "a defect" : `${defects.length} defects`;
  throw new GraphError("INVALID_GRAPH", `The graph has ${count}:\n- ${defects.join("\n- ")}`);
}

const planNode = ({ name, body, settings }: Partial<DraftNode> & { name: string }): PlanNode => ({
  name,
  body,
  settings: settings ?? {},
  mode: settings?.actionMode ?? "any",
  groups: [],
  links: [],
});

/** Passes over whatever is defective, so that the rest can still be checked. */
function link(draft: Draft): Plan {
  const start = planNode({ name: START });
  const end = planNode({ name: END });
  const byName = new Map([start, end].map((node) => [node.name, node]));
  for (const node of draft.nodes) {
    if (aName.accepts(node.name) && !byName.has(node.name)) byName.set(node.name, planNode(node));
  }
  const planNodes = [...byName.values()].slice(2);
  const edges: Edge[] = [];

  const connect = (declared: DraftLink): void => {
    const source = byName.get(declared.source);
    if (!source || source === end) return;
    const conditional = "router" in declared;
    const filter = conditional ? undefined : declared.settings?.stateFilter;
    const targets = new Map<string, Edge>();
    for (const name of targetsOf(declared)) {
      const target = byName.get(name);
      if (!target || target === start) continue;
      const group = groupOf(target, declared.settings?.group ?? DEFAULT_EDGE_GROUP);
      const edge = { index: edges.length, source, group, filter, conditional };
      group.sources.add(source);
      edges.push(edge);
      targets.set(name, edge);
    }
    if (conditional) source.links.push({ router: declared.router, targets });
    else source.links.push(...targets.values());
  };

  draft.links.forEach(connect);
  if (draft.settings?.autoConnectEnd !== false) {
    for (const { name, links } of planNodes) {
      if (links.length === 0) connect({ source: name, target: END, settings: {} });
    }
  }
  const hasSettledJoin = planNodes.some(({ mode }) => mode === "settled");
  return { ...draft, start, end, planNodes, edges, hasSettledJoin };
}

function groupOf(node: PlanNode, name: string): Group {
  const known = node.groups.find((group) => group.name === name);
  if (known) return known;
  const strategies = node.settings.multiInputMergeStrategy ?? {};
  const strategy = Object.hasOwn(strategies, name) ? strategies[name] : undefined;
  const group = { name, node, sources: new Set<PlanNode>(), strategy };
  node.groups.push(group);
  return group;
}
