import type { Values } from "../../shared/plain.js";
import { hashOf, identical, positionsByHash } from "./compare.js";
import { isBare, kindOf, membersOf } from "./kinds.js";
import type { Patch, Piece } from "./patch.js";

/** No write is nested this deep. Below it, a changed value is stored whole. */
const MAX_DEPTH = 510;
/** How many old items with the hash of a new one are compared with it. */
const MAX_CANDIDATES = 8;

/** Nothing if the two have the same content. Parts that they share are not looked into. */
export function diff(before: unknown, after: unknown, depth = 0): Patch | undefined {
  if (Object.is(before, after)) return undefined;
  if (typeof before === "string" && typeof after === "string" && after.startsWith(before)) {
    return { text: after.slice(before.length) };
  }
  const kind = kindOf(after);
  if (kind !== kindOf(before) || depth > MAX_DEPTH) return { set: after };
  if (kind === "Object" && isBare(before) === isBare(after)) {
    return diffKeys(before as Values, after as Values, depth);
  }
  if (kind === "Array") {
    const list = diffLists(before as unknown[], after as unknown[]);
    return list && { list };
  }
  if (kind === "Map" || kind === "Set") {
    const members = diffLists(membersOf(before), membersOf(after));
    return members && { members };
  }
  return identical(before, after) ? undefined : { set: after };
}

function diffKeys(before: Values, after: Values, depth: number): Patch | undefined {
  const order = Object.keys(after);
  const keys: [string, Patch][] = [];
  for (const key of order) {
    const isOld = Object.hasOwn(before, key);
    const patch = isOld ? diff(before[key], after[key], depth + 1) : { set: after[key] };
    if (patch) keys.push([key, patch]);
  }
  const drop = Object.keys(before).filter((key) => !Object.hasOwn(after, key));
  const isInOrder = Object.keys({ ...before, ...after })
    .filter((key) => Object.hasOwn(after, key))
    .every((key, at) => key === order[at]);
  if (keys.length === 0 && drop.length === 0 && isInOrder) return undefined;
  return { keys, ...(drop.length > 0 && { drop }), ...(!isInOrder && { order }) };
}

function diffLists(before: readonly unknown[], after: readonly unknown[]): Piece[] | undefined {
  const shorter = Math.min(before.length, after.length);
  let [head, tail] = [0, 0];
  while (head < shorter && identical(before[head], after[head])) head++;
  if (head === before.length && head === after.length) return undefined;
  while (head + tail < shorter && identical(before.at(-1 - tail), after.at(-1 - tail))) tail++;

  const pieces: Piece[] = [];
  const keep = (from: number, count: number) => {
    const last = pieces.at(-1);
    if (last && "from" in last && last.from + last.count === from) last.count += count;
    else if (count > 0) pieces.push({ from, count });
  };
  const take = finder(before, head, before.length - tail);
  keep(0, head);
  for (let at = head; at < after.length - tail; at++) {
    const from = take(after[at]);
    const last = pieces.at(-1);
    if (from !== undefined) keep(from, 1);
    else if (last && "items" in last) last.items.push(after[at]);
    else pieces.push({ items: [after[at]] });
  }
  keep(before.length - tail, tail);
  return pieces;
}

/**
 * Finds items in a stretch of the old list. It gives each position once, or two equal objects in a
 * Set would come back as one.
 */
function finder(before: readonly unknown[], from: number, to: number) {
  const taken = new Set<number>();
  let positions: Map<number, number[]> | undefined;
  let next = from;

  return (item: unknown): number | undefined => {
    if (taken.size === to - from) return undefined;
    const fits = (at: number) => at < to && !taken.has(at) && identical(before[at], item);
    let found = [next, next + 1].find(fits);
    if (found === undefined) {
      const alike = (positions ??= positionsByHash(before, from, to)).get(hashOf(item)) ?? [];
      while (taken.has(alike.at(-1)!)) alike.pop();
      found = alike.slice(-MAX_CANDIDATES).findLast(fits);
    }
    if (found === undefined) return undefined;
    taken.add(found);
    next = found + 1;
    return found;
  };
}
