import { levelOf, parting, type Branch, type Item } from "./branch.js";
import { inLogicalOrder } from "./logical-order.js";

/** Whether two branches descend from different items of one `send` list. */
export function areSiblings(a: Item | undefined, b: Item | undefined): boolean {
  if (a === b || !a || !b) return false;
  if (a.list === b.list) return true;
  const ways = parting(a, b);
  return ways !== undefined && ways[0].list === ways[1].list;
}

/** The innermost item that holds all the branches. */
export function commonItem(branches: readonly Branch[]): Item | undefined {
  let common = branches[0]!.item;
  for (const { item } of branches) {
    if (!common) break;
    const ways = parting(common, item);
    if (ways) common = ways[0].parent;
    else if (levelOf(item) < common.level) common = item;
  }
  return common;
}

/** The innermost item that holds any of them. */
export const deepestItem = (branches: readonly Branch[]): Item | undefined =>
  branches.reduce<Item | undefined>(
    (deepest, { item }) => (levelOf(item) > levelOf(deepest) ? item : deepest),
    undefined,
  );

const byEdge = (a: Branch, b: Branch): number =>
  a.edge!.index - b.edge!.index || inLogicalOrder(a, b);

/** A join's inputs by edge, then logically; the items of each list then trade places into its order. */
export function inMergeOrder(arrivals: readonly Branch[]): readonly Branch[] {
  // They mostly arrive in order, and a sort costs more than a look.
  const sorted = arrivals.every(followsByEdge) ? arrivals : arrivals.toSorted(byEdge);
  return sorted.every(followsInList) ? sorted : orderItems(sorted);
}

const followsByEdge = (branch: Branch, at: number, all: readonly Branch[]): boolean =>
  at === 0 || byEdge(all[at - 1]!, branch) <= 0;

function followsInList({ item }: Branch, at: number, all: readonly Branch[]): boolean {
  const first = all[0]!.item;
  if (item === first) return at === 0 || all[at - 1]!.item === first;
  return item?.list === first?.list && item!.index >= all[at - 1]!.item!.index;
}

/** What lies within an item: arrivals, and lists of further items. */
type Contents = (Branch | List)[];

interface List {
  readonly items: Map<Item, Contents>;
  /** The outermost list around it, if it is not that itself. */
  readonly outermost: List | undefined;
}

/** The items of each list trade places into the list's order. Branches of no such item stay where they are. */
export function orderItems(sorted: readonly Branch[]): Branch[] {
  const common = commonItem(sorted);
  const lists = new Map<object, List>();
  const contentsOf = (item: Item) => lists.get(item.list)?.items.get(item);

  const owners = sorted.map((branch) => {
    if (branch.item === common) return undefined;
    const unknown: Item[] = [];
    for (let item = branch.item; item !== common && !contentsOf(item!); item = item!.parent) {
      unknown.push(item!);
    }
    for (const item of unknown.reverse()) {
      if (!lists.has(item.list)) {
        const around = item.parent === common ? undefined : lists.get(item.parent!.list);
        const list = { items: new Map(), outermost: around?.outermost ?? around };
        lists.set(item.list, list);
        if (around) contentsOf(item.parent!)!.push(list);
      }
      lists.get(item.list)!.items.set(item, []);
    }
    contentsOf(branch.item!)!.push(branch);
    const list = lists.get(branch.item!.list)!;
    return list.outermost ?? list;
  });

  const queues = new Map([...new Set(owners)].map((list) => [list, list && flatten(list)]));
  return sorted.map((branch, at) => queues.get(owners[at])?.next().value ?? branch);
}

/** Depth first, without recursion: a loop can nest lists thousands deep. */
function* flatten(outermost: List): Generator<Branch, undefined> {
  const stack: Contents = [outermost];
  for (let top = stack.pop(); top; top = stack.pop()) {
    if (!("items" in top)) yield top;
    else {
      const items = [...top.items].sort(([a], [b]) => a.index - b.index);
      for (const part of items.flatMap(([, contents]) => contents).reverse()) stack.push(part);
    }
  }
}
