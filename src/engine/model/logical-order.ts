import { levelOf, parting, type Branch, type Choice } from "./branch.js";
import type { LinkedList } from "../rx/linked-list.js";

function compareForks(a: Choice | undefined, b: Choice | undefined): number {
  if (a && b && a.parent === b.parent) return a.index - b.index;
  const ways = parting(a, b);
  return ways ? ways[0].index - ways[1].index : levelOf(a) - levelOf(b);
}

/** The order in which a lock-step, breadth-first run would deliver two branches. */
export const inLogicalOrder = (a: Branch, b: Branch): number =>
  a.depth - b.depth || compareForks(a.fork, b.fork);

export function logicallyLast(branches: readonly Branch[]): Branch {
  let last: Branch | undefined;
  for (const branch of branches) if (!last || inLogicalOrder(branch, last) > 0) last = branch;
  return last!;
}

/** Orders two joins by what they hold. */
export const byLastArrival = (a: LinkedList<Branch>, b: LinkedList<Branch>): number =>
  inLogicalOrder(logicallyLast(a.toArray()), logicallyLast(b.toArray()));

/** Replaces each branch's chain of forks, which grows in a loop, by its rank among the others. */
export function flattenForks(branches: readonly Branch[]): void {
  const forks = [...new Set(branches.map(({ fork }) => fork))].sort(compareForks);
  const ranks = new Map(forks.map((fork, index) => [fork, { parent: undefined, index, level: 1 }]));
  for (const branch of branches) branch.fork = ranks.get(branch.fork);
}
