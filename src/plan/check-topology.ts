import { isPlainObject } from "../shared/plain.js";
import { quote, quoteAll } from "../shared/wording.js";
import {
  isCondition,
  type Defect,
  type Edge,
  type Group,
  type Plan,
  type PlanNode,
} from "./plan.js";

/** The defects that only the whole graph shows. */
export function topologyDefects(plan: Plan): Defect[] {
  const hasEntry = plan.start.links.length > 0;
  return [
    ...(hasEntry ? firingDefects(plan) : []),
    ...ofEachNode(plan, strategyDefects),
    ...ofEachNode(plan, ({ name, links }) =>
      links.length > 0
        ? []
        : [`Node ${quote(name)} has no way out. Add an edge from it, such as to END.`],
    ),
  ];
}

const ofEachNode = ({ planNodes }: Plan, defectsOf: (node: PlanNode) => string[]): Defect[] =>
  planNodes.flatMap((node) =>
    defectsOf(node).map((text) => ({ text, list: "nodes", index: node.index })),
  );

const needsEverySource = ({ node }: Group): boolean =>
  node.mode === "all" || node.mode === "latest";

/**
 * Walks the graph from its start, and gives a test of whether it reached a node. `opens` says
 * whether a group lets the walk through, once so many of its sources have been reached.
 */
function reachability(
  { start, end }: Plan,
  opens: (group: Group, arrived: number) => boolean,
): (node: PlanNode) => boolean {
  const reached = new Uint8Array(end.index + 1);
  const arrivals = new Map<Group, Set<PlanNode>>();
  const arrive = ({ source, group }: Edge): number => {
    if (group.sources.length === 1) return 1;
    const sources = arrivals.get(group) ?? new Set();
    arrivals.set(group, sources.add(source));
    return sources.size;
  };
  const unexplored: PlanNode[] = [];
  const reach = (node: PlanNode): void => {
    if (!reached[node.index]) unexplored.push(node);
    reached[node.index] = 1;
  };
  const follow = (edge: Edge): void => {
    if (opens(edge.group, arrive(edge))) reach(edge.group.node);
  };

  reach(start);
  while (unexplored.length > 0) {
    for (const link of unexplored.pop()!.links) {
      if (isCondition(link)) link.targets.forEach(follow);
      else follow(link);
    }
  }
  return (node) => reached[node.index] === 1;
}

function firingDefects(plan: Plan): Defect[] {
  const fires = reachability(
    plan,
    (group, n) => !needsEverySource(group) || n === group.sources.length,
  );
  if (plan.planNodes.every(fires)) return [];
  const isReachable = reachability(plan, () => true);

  return ofEachNode(plan, (node) => {
    const where = `Node ${quote(node.name)}`;
    if (!isReachable(node)) return [`${where} is unreachable. Add an edge to it, or remove it.`];
    if (fires(node)) return [];
    // A node that merely follows a stuck one is mended with it.
    return node.groups
      .filter(({ sources }) => sources.some(fires))
      .map(({ name, sources }) => {
        const missing = sources.filter((source) => !fires(source));
        const advice = missing.some(isReachable)
          ? 'If that is a loop back to it, give the loop its own group: { group: "loop" }.'
          : "Add an edge to that node, or remove it.";
        return (
          `${where} can never fire: its "${node.mode}" group ${quote(name)} waits for ` +
          `${quoteAll(missing.map((source) => source.name))}, which cannot run before it. ${advice}`
        );
      });
  });
}

function strategyDefects({ name, mode, groups, settings }: PlanNode): string[] {
  const strategies = settings.multiInputMergeStrategy;
  if (!isPlainObject(strategies)) return [];
  const named = Object.keys(strategies);
  if (named.length > 0 && mode === "any") {
    return [
      `Node ${quote(name)} has a merge strategy, but as an "any" node it never merges. ` +
        'Set its actionMode to "all", "latest" or "settled".',
    ];
  }
  const known = new Set(groups.map((group) => group.name));
  const some = quoteAll([...known].slice(0, 20));
  return named
    .filter((group) => !known.has(group))
    .map(
      (group) =>
        `Node ${quote(name)} has a merge strategy for group ${quote(group)}, which no edge to it ` +
        `has. Its groups are: ${some}.`,
    );
}
