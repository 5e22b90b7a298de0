import type { Values } from "../../shared/plain.js";
import { startsWith } from "../../shared/starts-with.js";
import { hashOf, identical, positionsByHash } from "./compare.js";
import { isBare, kindOf, membersOf } from "./kinds.js";
import type { KeyPatch, Patch, Piece } from "./patch.js";

/** No write is nested this deep. Below it, a changed value is set whole. */
const MAX_DEPTH = 510;
/** How many old items with the hash of a new one are compared with it. */
const MAX_CANDIDATES = 8;

/**
 * How a list's new items are matched with its old ones.
 * - `"content"`, for what is stored: an item is kept if the old list has its equal, or else is new.
 * - `"identity"`, for live state, whose unchanged parts are the same objects. An item that has taken
 *   another's place is patched from it, so a token costs only its own text.
 */
type MatchBy = "content" | "identity";

/** Nothing if the two have the same content. Parts that they share are not looked into. */
export function diff(
  before: unknown,
  after: unknown,
  matchBy: MatchBy = "content",
  depth = 0,
): Patch | undefined {
  if (Object.is(before, after)) return undefined;
  if (typeof before === "string" && typeof after === "string" && startsWith(after, before)) {
    return { text: after.slice(before.length) };
  }
  const kind = kindOf(after);
  if (kind !== kindOf(before) || depth > MAX_DEPTH) return { set: after };
  if (kind === "Object" && isBare(before) === isBare(after)) {
    return diffObjects(before as Values, after as Values, matchBy, depth);
  }
  if (kind === "Array") {
    if (matchBy === "identity")
      return diffLiveLists(before as unknown[], after as unknown[], depth);
    const list = piecesByContent(before as unknown[], after as unknown[]);
    return list && { list };
  }
  if (kind === "Map" || kind === "Set") {
    const members = piecesByContent(membersOf(before), membersOf(after));
    return members && { members };
  }
  return identical(before, after) ? undefined : { set: after };
}

function diffObjects(
  before: Values,
  after: Values,
  matchBy: MatchBy,
  depth: number,
): Patch | undefined {
  const order = Object.keys(after);
  const oldOrder = Object.keys(before);
  const keys: KeyPatch[] = [];
  for (const key of order) {
    const isOld = Object.hasOwn(before, key);
    const patch = isOld ? diff(before[key], after[key], matchBy, depth + 1) : { set: after[key] };
    if (patch) keys.push([key, patch]);
  }
  const drop = oldOrder.filter((key) => !Object.hasOwn(after, key));
  const isInPlace = (key: string, at: number) => key === order[at];
  const isInOrder =
    oldOrder.every(isInPlace) ||
    Object.keys({ ...before, ...after })
      .filter((key) => Object.hasOwn(after, key))
      .every(isInPlace);
  if (keys.length === 0 && drop.length === 0 && isInOrder) return undefined;
  return { keys, ...(drop.length > 0 && { drop }), ...(!isInOrder && { order }) };
}

type List = readonly unknown[];

/** How many items two lists have in common at their start, and then at their end. */
interface Ends {
  readonly head: number;
  readonly tail: number;
}

/** Gives the position in the old list of the new list's item at `at`, if it has one. */
type Finder = (at: number) => number | undefined;

function commonEnds(before: List, after: List, isSame: (a: unknown, b: unknown) => boolean): Ends {
  const shorter = Math.min(before.length, after.length);
  let head = 0;
  while (head < shorter && isSame(before[head], after[head])) head++;
  let tail = 0;
  while (head + tail < shorter && isSame(before.at(-1 - tail), after.at(-1 - tail))) tail++;
  return { head, tail };
}

/** Nothing if every item keeps its place. */
function piecesOf(before: List, after: List, ends: Ends, find: Finder): Piece[] | undefined {
  const pieces: Piece[] = [];
  let hasMoved = before.length !== after.length;
  function keep(from: number, count: number): void {
    const last = pieces.at(-1);
    if (last && "from" in last && last.from + last.count === from) last.count += count;
    else if (count > 0) pieces.push({ from, count });
  }

  keep(0, ends.head);
  for (let at = ends.head; at < after.length - ends.tail; at++) {
    const from = find(at);
    const last = pieces.at(-1);
    if (from !== at) hasMoved = true;
    if (from !== undefined) keep(from, 1);
    else if (last && "items" in last) last.items.push(after[at]);
    else pieces.push({ items: [after[at]] });
  }
  keep(before.length - ends.tail, ends.tail);
  return hasMoved ? pieces : undefined;
}

function piecesByContent(before: List, after: List): Piece[] | undefined {
  const ends = commonEnds(before, after, identical);
  const from = ends.head;
  const to = before.length - ends.tail;
  // Each position is given once, or two equal objects in a Set would come back as one.
  const taken = new Set<number>();
  let positions: Map<number, number[]> | undefined;
  let next = from;

  return piecesOf(before, after, ends, (at) => {
    if (taken.size === to - from) return undefined;
    const fits = (old: number) => old < to && !taken.has(old) && identical(before[old], after[at]);
    let found = [next, next + 1].find(fits);
    if (found === undefined) {
      positions ??= positionsByHash(before, from, to);
      const alike = positions.get(hashOf(after[at])) ?? [];
      while (taken.has(alike.at(-1)!)) alike.pop();
      found = alike.slice(-MAX_CANDIDATES).findLast(fits);
    }
    if (found === undefined) return undefined;
    taken.add(found);
    next = found + 1;
    return found;
  });
}

function diffLiveLists(before: List, after: List, depth: number): Patch | undefined {
  const ends = commonEnds(before, after, Object.is);
  const to = before.length - ends.tail;
  const positions = new Map<unknown, number>();
  for (let old = ends.head; old < to; old++) positions.set(before[old], old);
  const staying = new Set(after.slice(ends.head, after.length - ends.tail));
  const keys: KeyPatch[] = [];
  let next = ends.head;

  const list = piecesOf(before, after, ends, (at) => {
    const item = after[at];
    const isNext = next < to && Object.is(before[next], item);
    let found = isNext ? next : positions.get(item);
    if (found === undefined && next < to && !staying.has(before[next])) found = next;
    if (found === undefined) return undefined;
    next = found + 1;
    const patch = diff(before[found], item, "identity", depth + 1);
    if (patch) keys.push([at, patch]);
    return found;
  });
  if (keys.length === 0) return list && { list };
  return list ? { list, keys } : { keys };
}
