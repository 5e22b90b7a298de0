import { levelOf, parting, type Branch, type Choice } from "./branch.js";

function compareForks(a: Choice | undefined, b: Choice | undefined): number {
  if (a && b && a.parent === b.parent) return a.index - b.index;
  const ways = parting(a, b);
  return ways ? ways[0].index - ways[1].index : levelOf(a) - levelOf(b);
}

/** The order in which a lock-step, breadth-first run would deliver two branches. */
export const inLogicalOrder = (a: Branch, b: Branch): number =>
  a.depth - b.depth || compareForks(a.fork, b.fork);

export function logicallyLast(branches: Iterable<Branch>): Branch {
  let last: Branch | undefined;
  for (const branch of branches) if (!last || inLogicalOrder(branch, last) > 0) last = branch;
  return last!;
}

/** Replaces each branch's chain of forks, which grows in a loop, by its rank among the others. */
export function flattenForks(branches: Iterable<Branch>): void {
  const forks = [...new Set(Array.from(branches, ({ fork }) => fork))].sort(compareForks);
  const ranks = new Map(forks.map((fork, index) => [fork, { parent: undefined, index, level: 1 }]));
  for (const branch of branches) branch.fork = ranks.get(branch.fork);
}
