import { GraphError } from "../shared/graph-error.js";
import { pushed } from "../shared/lists.js";
import { declarationDefects, targetsOf } from "./check-declarations.js";
import { topologyDefects } from "./check-topology.js";
import { DEFAULT_EDGE_GROUP, END, START } from "./names.js";
import { aName } from "../shared/options.js";
import { isSubgraph } from "./plan.js";
import type {
  Condition,
  Defect,
  Draft,
  DraftCondition,
  DraftLink,
  DraftNode,
  Edge,
  Group,
  Plan,
  PlanNode,
} from "./plan.js";

/** Checks a draft and links it up. Throws every defect at once. */
export function compile(draft: Draft): Plan {
  const { plan, defects } = check(draft);
  if (defects.length === 0) return plan;
  const texts = defects.map(({ text }) => text);
  const count = defects.length === 1 ? "a defect" : `${defects.length} defects`;
  throw new GraphError("INVALID_GRAPH", `The graph has ${count}:\n- ${texts.join("\n- ")}`);
}

/** The defects for which `compile` would throw. */
export const defectsOf = (draft: Draft): Defect[] => check(draft).defects;

/** Gives each node the graph's `nodeDefaults`, where it has no such option of its own. */
export function withNodeDefaults(plan: Plan): Plan {
  const defaults = plan.settings.nodeDefaults;
  if (!defaults) return plan;
  const nodes = plan.nodes.map(({ name, body, settings }) => {
    const { retry = defaults.retry, timeout = defaults.timeout } = settings;
    return { name, body, settings: { ...settings, retry, timeout } };
  });
  return compile({ ...plan, nodes });
}

function check(draft: Draft): { plan: Plan; defects: Defect[] } {
  const byName = nodesByName(draft);
  const plan = link(draft, byName);
  return { plan, defects: declarationDefects(draft, byName).concat(topologyDefects(plan)) };
}

const planNode = (
  { name, body, settings }: Partial<DraftNode> & { name: string },
  index: number,
): PlanNode => ({
  index,
  name,
  body,
  settings: settings ?? {},
  mode: settings?.actionMode ?? "any",
  groups: [],
  links: [],
});

/** `start`, `end`, and then the first node of each valid name. */
function nodesByName({ nodes }: Draft): ReadonlyMap<string, PlanNode> {
  const byName = new Map(
    [START, END].map((name, at) => [name, planNode({ name }, nodes.length + at)]),
  );
  nodes.forEach((node, index) => {
    if (!aName.accepts(node.name) || byName.has(node.name)) return;
    byName.set(node.name, planNode(node, index));
  });
  return byName;
}

/** Passes over whatever is defective, so that the rest can still be checked. */
function link(draft: Draft, byName: ReadonlyMap<string, PlanNode>): Plan {
  const start = byName.get(START)!;
  const end = byName.get(END)!;
  const planNodes = [...byName.values()].slice(2);
  const edges: Edge[] = [];
  const laterGroups = new Map<string, Group>();

  const addEdge = (source: PlanNode, name: string, declared: DraftLink): Edge | undefined => {
    const target = byName.get(name);
    if (!target || target === start) return undefined;
    const given = declared.settings?.group;
    const group = groupOf(
      target,
      typeof given === "string" ? given : DEFAULT_EDGE_GROUP,
      laterGroups,
    );
    const conditional = "router" in declared;
    const filter = conditional ? undefined : declared.settings?.stateFilter;
    const edge = { index: edges.length, source, group, filter, conditional };
    group.sources = pushed(group.sources, source);
    edges.push(edge);
    return edge;
  };

  const addCondition = (source: PlanNode, declared: DraftCondition): Condition => {
    const targets = new Map<string, Edge>();
    for (const name of targetsOf(declared)) {
      const edge = addEdge(source, name, declared);
      if (edge) targets.set(name, edge);
    }
    return { router: declared.router, targets };
  };

  const connect = (declared: DraftLink): void => {
    const source = byName.get(declared.source);
    if (!source || source === end) return;
    const wayOut =
      "router" in declared
        ? addCondition(source, declared)
        : addEdge(source, declared.target, declared);
    if (wayOut) source.links = pushed(source.links, wayOut);
  };

  draft.links.forEach(connect);
  if (draft.settings?.autoConnectEnd !== false) {
    for (const { name, links } of planNodes) {
      if (links.length === 0) connect({ source: name, target: END, settings: {} });
    }
  }
  byName.forEach(dropRepeatedSources);
  const hasSettledJoin = planNodes.some(({ mode }) => mode === "settled");
  const hasEach = planNodes.some(({ settings }) => settings.each);
  const depth = planNodes.reduce(
    (deepest, { body }) => (isSubgraph(body) ? Math.max(deepest, body.depth + 1) : deepest),
    0,
  );
  return { ...draft, start, end, planNodes, edges, hasSettledJoin, hasEach, depth };
}

/** Most nodes have one group. Only the others are kept in `later`, by their node and name. */
function groupOf(node: PlanNode, name: string, later: Map<string, Group>): Group {
  const [first] = node.groups;
  if (first?.name === name) return first;
  const key = first && `${node.index} ${name}`;
  const known = key && later.get(key);
  if (known) return known;
  const strategies = node.settings.multiInputMergeStrategy;
  const strategy = strategies && Object.hasOwn(strategies, name) ? strategies[name] : undefined;
  const group = { name, node, sources: [], strategy };
  node.groups = pushed(node.groups, group);
  if (key) later.set(key, group);
  return group;
}

function dropRepeatedSources({ groups }: PlanNode): void {
  for (const group of groups) {
    if (group.sources.length > 1) group.sources = [...new Set(group.sources)];
  }
}
