import type { Values } from "../../shared/plain.js";
import { membersOf, withMembers } from "./kinds.js";

/**
 * The change from one state to another. Final states are stored as patches, so that they can be read
 * without the graph and still take only the room of what has changed.
 */
export type Patch =
  | { readonly set: unknown }
  | { readonly text: string }
  | { readonly list: readonly Piece[] }
  | { readonly members: readonly Piece[] }
  | KeysPatch;

interface KeysPatch {
  /** Those that are new or changed. */
  readonly keys: readonly (readonly [string, Patch])[];
  readonly drop?: readonly string[];
  /** Every key, if they are not in the old order with the new ones last. */
  readonly order?: readonly string[];
}

/** A stretch of the old list, or new items. The members of a Map are its `[key, value]` pairs. */
export type Piece = { readonly from: number; count: number } | { readonly items: unknown[] };

export const applyPatch = (before: unknown, patch: Patch | undefined): unknown =>
  applyPatches(before, [patch]);

/** Changes neither argument. A list or object that many of the patches add to is copied once. */
export function applyPatches(before: unknown, patches: readonly (Patch | undefined)[]): unknown {
  const copies = new WeakSet<object>();
  return patches.reduce((value, patch) => (patch ? apply(value, patch, copies) : value), before);
}

/** `copies` were made by earlier patches of the series, and so may be changed in place. */
function apply(before: unknown, patch: Patch, copies: WeakSet<object>): unknown {
  if ("set" in patch) return patch.set;
  if ("text" in patch) return (before as string) + patch.text;
  const isCopy = copies.has(before as object);
  const after =
    "keys" in patch
      ? applyKeys(
          (isCopy ? before : withMembers(before, membersOf(before))) as Values,
          patch,
          copies,
        )
      : "list" in patch
        ? applyPieces(before as unknown[], patch.list, isCopy)
        : applyMembers(before as Set<unknown>, patch.members, isCopy);
  copies.add(after as object);
  return after;
}

function applyKeys(
  object: Record<string, unknown>,
  { keys, drop = [], order }: KeysPatch,
  copies: WeakSet<object>,
): unknown {
  for (const [key, patch] of keys) {
    const value = apply(object[key], patch, copies);
    // An assignment to `__proto__` would set the prototype.
    Object.defineProperty(object, key, {
      value,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  }
  for (const key of drop) delete object[key];
  if (!order) return object;
  return withMembers(
    object,
    order.map((key) => [key, object[key]]),
  );
}

/** The items that the pieces add at the end of a list of this length, if they do nothing else. */
function addedTo(length: number, [first, second, ...rest]: readonly Piece[]) {
  const keepsAll = first && "from" in first && first.from === 0 && first.count === length;
  return keepsAll && second && "items" in second && rest.length === 0 ? second.items : undefined;
}

function applyPieces(before: unknown[], pieces: readonly Piece[], isCopy: boolean): unknown[] {
  const added = isCopy ? addedTo(before.length, pieces) : undefined;
  const after = added ? before : [];
  for (const piece of added ? [{ items: added }] : pieces) {
    if ("items" in piece) for (const item of piece.items) after.push(item);
    else for (let at = 0; at < piece.count; at++) after.push(before[piece.from + at]);
  }
  return after;
}

function applyMembers(
  before: Set<unknown> | Map<unknown, unknown>,
  pieces: readonly Piece[],
  isCopy: boolean,
): unknown {
  const added = isCopy ? addedTo(before.size, pieces) : undefined;
  if (!added) return withMembers(before, applyPieces(membersOf(before), pieces, true));
  for (const member of added) {
    if (before instanceof Set) before.add(member);
    else before.set(...(member as [unknown, unknown]));
  }
  return before;
}
