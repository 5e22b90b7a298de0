import { isPlainObject } from "../state/plain.js";
import { quote, quoteAll } from "../state/wording.js";
import { edgesOf, type Edge, type Group, type Plan, type PlanNode } from "./plan.js";

/** The defects that only the whole graph shows. */
export function topologyDefects(plan: Plan): string[] {
  const hasEntry = plan.start.links.length > 0;
  return [
    ...(hasEntry ? firingDefects(plan) : []),
    ...plan.planNodes.flatMap(strategyDefects),
    ...plan.planNodes
      .filter(({ links }) => links.length === 0)
      .map(
        ({ name }) => `Node ${quote(name)} has no way out. Add an edge from it, such as to END.`,
      ),
  ];
}

const needsEverySource = ({ node }: Group): boolean =>
  node.mode === "all" || node.mode === "latest";

/** The nodes that can run, when a group lets a branch through once `opens` says so. */
function spread(start: PlanNode, opens: (group: Group, arrived: number) => boolean): Set<PlanNode> {
  const reached = new Set([start]);
  const arrivals = new Map<Group, Set<PlanNode>>();
  const arrive = ({ source, group }: Edge): number => {
    if (group.sources.length === 1) return 1;
    const sources = arrivals.get(group) ?? new Set();
    arrivals.set(group, sources.add(source));
    return sources.size;
  };
  for (const { links } of reached) {
    for (const link of links) {
      for (const edge of edgesOf(link)) {
        if (opens(edge.group, arrive(edge))) reached.add(edge.group.node);
      }
    }
  }
  return reached;
}

function firingDefects({ start, planNodes }: Plan): string[] {
  const firing = spread(
    start,
    (group, n) => !needsEverySource(group) || n === group.sources.length,
  );
  if (planNodes.every((node) => firing.has(node))) return [];
  const reachable = spread(start, () => true);

  return planNodes.flatMap((node) => {
    const where = `Node ${quote(node.name)}`;
    if (!reachable.has(node)) return `${where} is unreachable. Add an edge to it, or remove it.`;
    if (firing.has(node)) return [];
    // A node that merely follows a stuck one is mended with it.
    return node.groups
      .filter(({ sources }) => sources.some((source) => firing.has(source)))
      .map(({ name, sources }) => {
        const missing = sources.filter((source) => !firing.has(source));
        const advice = missing.some((source) => reachable.has(source))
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
  const known = groups.map((group) => group.name);
  return named
    .filter((group) => !known.includes(group))
    .map(
      (group) =>
        `Node ${quote(name)} has a merge strategy for group ${quote(group)}, which no edge to it ` +
        `has. Its groups are: ${quoteAll(known)}.`,
    );
}
