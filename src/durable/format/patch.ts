// The client applies patches that come over the network, so nothing here trusts a patch's shape.
import { isPlainObject } from "../../shared/plain.js";
import { isBare, kindOf, membersOf, withMembers } from "./kinds.js";

/**
 * The change from one value to another. Final states are stored as patches, so that they can be read
 * without the graph and still take only the room of what has changed. `serve` streams them too.
 */
export type Patch =
  | { readonly set: unknown }
  | { readonly text: string }
  | { readonly members: readonly Piece[] }
  | ObjectPatch
  | ListPatch;

export type KeyPatch<Key = string | number> = readonly [Key, Patch];

interface ObjectPatch {
  /** Those that are new or changed. */
  readonly keys: readonly KeyPatch[];
  readonly drop?: readonly string[];
  /** Every key, if they are not in the old order with the new ones last. */
  readonly order?: readonly string[];
}

interface ListPatch {
  /** What the new list is made of. Absent if every item keeps its place. */
  readonly list?: readonly Piece[];
  /** Changes inside items, by their index in the new list. Stored patches have none. */
  readonly keys?: readonly KeyPatch[];
}

/** A stretch of the old list, or new items. The members of a Map are its `[key, value]` pairs. */
export type Piece = { readonly from: number; count: number } | { readonly items: unknown[] };

export const applyPatch = (before: unknown, patch: Patch | undefined): unknown =>
  applyPatches(before, [patch]);

/**
 * Changes neither argument, and the result shares with `before` all that the patches leave alone.
 * Follows and writes own properties only, and throws at a patch that is malformed or does not fit.
 */
export function applyPatches(before: unknown, patches: readonly (Patch | undefined)[]): unknown {
  const copies: Copies = new WeakSet();
  let value = before;
  for (const patch of patches) {
    if (patch !== undefined) value = apply(value, patch, copies);
  }
  return value;
}

/** What earlier patches of a series have made. Later ones change these in place, to copy only once. */
type Copies = WeakSet<object>;

function check(fits: boolean): asserts fits {
  if (!fits) throw new TypeError("The patch does not fit the value.");
}

/** Unlike `Array.isArray`, it keeps the type of the items. */
const isList = (value: unknown): value is readonly unknown[] => Array.isArray(value);

const isUpTo = (count: unknown, most: number): count is number =>
  Number.isInteger(count) && (count as number) >= 0 && (count as number) <= most;

function apply(before: unknown, patch: Patch, copies: Copies): unknown {
  check(isPlainObject(patch as unknown));
  if ("set" in patch) return patch.set;
  if ("text" in patch) {
    check(typeof before === "string" && typeof patch.text === "string");
    return before + patch.text;
  }
  let after: object;
  if ("members" in patch) after = applyToMembers(before, patch.members, copies);
  else if (Array.isArray(before)) after = applyToList(before, patch, copies);
  else after = applyToObject(before, patch as ObjectPatch, copies);
  copies.add(after);
  return after;
}

function applyToObject(before: unknown, patch: ObjectPatch, copies: Copies): object {
  const { keys, drop = [], order } = patch;
  check(isPlainObject(before) && isList(keys) && isList(drop) && !("list" in patch));
  const object: Record<string, unknown> = copies.has(before) ? before : copyOf(before);
  const has = (key: unknown) => typeof key === "string" && Object.hasOwn(object, key);
  for (const change of keys) {
    check(isList(change) && typeof change[0] === "string");
    const [key, inner] = change;
    // An assignment to `__proto__` would set the prototype.
    Object.defineProperty(object, key, {
      value: apply(has(key) ? object[key] : undefined, inner, copies),
      writable: true,
      enumerable: true,
      configurable: true,
    });
  }
  for (const key of drop) {
    check(typeof key === "string");
    delete object[key];
  }
  if (order === undefined) return object;
  check(isList(order) && order.every(has));
  const members = order.map((key) => [key, object[key]]);
  return withMembers(object, members) as object;
}

const copyOf = <T extends object>(object: T): T =>
  isBare(object) ? Object.assign(Object.create(null) as T, object) : { ...object };

function applyToList(before: unknown[], patch: ListPatch, copies: Copies): unknown[] {
  const { list: pieces, keys = [] } = patch;
  check(isList(keys) && ("list" in patch || "keys" in patch));
  const list = pieces === undefined ? [...before] : applyPieces(before, pieces, copies.has(before));
  for (const change of keys) {
    check(isList(change) && isUpTo(change[0], list.length - 1));
    list[change[0]] = apply(list[change[0]], change[1], copies);
  }
  return list;
}

function applyToMembers(before: unknown, pieces: readonly Piece[], copies: Copies): object {
  const kind = kindOf(before);
  check(kind === "Map" || kind === "Set");
  const collection = before as Set<unknown> | Map<unknown, unknown>;
  const added = copies.has(collection) ? addedAtEnd(collection.size, pieces) : undefined;
  if (!added) {
    const members = applyPieces(membersOf(collection), pieces, true);
    check(kind === "Set" || members.every(isList));
    return withMembers(collection, members) as object;
  }
  for (const member of added) {
    if (collection instanceof Set) collection.add(member);
    else collection.set(...(member as [unknown, unknown]));
  }
  return collection;
}

function applyPieces(before: unknown[], pieces: readonly Piece[], isCopy: boolean): unknown[] {
  check(isList(pieces) && pieces.every((piece) => fitsList(piece, before.length)));
  // Items are pushed one by one, since spreading many into a call would overflow the stack.
  const added = isCopy ? addedAtEnd(before.length, pieces) : undefined;
  if (added) {
    for (const item of added) before.push(item);
    return before;
  }
  const after: unknown[] = [];
  for (const piece of pieces) {
    if ("items" in piece) for (const item of piece.items) after.push(item);
    else for (let at = 0; at < piece.count; at++) after.push(before[piece.from + at]);
  }
  return after;
}

function fitsList(piece: unknown, length: number): boolean {
  if (!isPlainObject(piece)) return false;
  if ("items" in piece) return isList(piece.items);
  return isUpTo(piece.from, length) && isUpTo(piece.count, length - piece.from);
}

/** The items that the pieces add at the end of a list of this length, if they do nothing else. */
function addedAtEnd(length: number, [first, second, ...rest]: readonly Piece[]) {
  const keepsAll = first && "from" in first && first.from === 0 && first.count === length;
  return keepsAll && second && "items" in second && rest.length === 0 ? second.items : undefined;
}
