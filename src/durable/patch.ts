import { isPlainObject, same, type Values } from "../state/plain.js";

/**
 * The change from one state to another. Final states are stored as patches, so that they can be read
 * without the graph and still take only the room of what has changed.
 */
export type Patch =
  | { readonly set: unknown }
  | { readonly list: readonly Piece[] }
  | { readonly keys: readonly (readonly [string, Patch])[] };

/** A stretch of the old list, or new items. */
type Piece = { readonly from: number; count: number } | { readonly items: unknown[] };

/** Nothing if the two are the same. */
export function diff(before: unknown, after: unknown): Patch | undefined {
  if (Object.is(before, after)) return undefined;
  if (Array.isArray(before) && Array.isArray(after)) return diffLists(before, after);
  if (isPlainObject(before) && isPlainObject(after) && onlyGainsKeys(before, after)) {
    const keys = Object.keys(after).flatMap((key) => {
      const patch = Object.hasOwn(before, key)
        ? diff(before[key], after[key])
        : { set: after[key] };
      return patch ? [[key, patch] as const] : [];
    });
    return keys.length > 0 ? { keys } : undefined;
  }
  return same(before, after) ? undefined : { set: after };
}

function onlyGainsKeys(before: Values, after: Values): boolean {
  const keys = Object.keys(after);
  return Object.keys(before).every((key, at) => key === keys[at]);
}

const identityOf = (item: unknown): unknown => (isPlainObject(item) && item.msg_id) || item;

function diffLists(before: readonly unknown[], after: readonly unknown[]): Patch | undefined {
  const list: Piece[] = [];
  let positions: Map<unknown, number> | undefined;
  let next = 0;

  const find = (item: unknown): number | undefined => {
    if (next < before.length && same(before[next], item)) return next;
    positions ??= new Map(before.map((old, at) => [identityOf(old), at]));
    const at = positions.get(identityOf(item));
    return at !== undefined && same(before[at], item) ? at : undefined;
  };

  for (const item of after) {
    const at = find(item);
    const last = list.at(-1);
    if (at === undefined) {
      if (last && "items" in last) last.items.push(item);
      else list.push({ items: [item] });
      continue;
    }
    if (last && "from" in last && at === next) last.count++;
    else list.push({ from: at, count: 1 });
    next = at + 1;
  }
  const isUnchanged =
    after.length === before.length && list.length <= 1 && list.every((piece) => "from" in piece);
  return isUnchanged ? undefined : { list };
}

export function applyPatch(before: unknown, patch: Patch | undefined): unknown {
  if (!patch) return before;
  if ("set" in patch) return patch.set;
  if ("keys" in patch) {
    const old = before as Values;
    const changed = patch.keys.map(([key, inner]) => [key, applyPatch(old[key], inner)] as const);
    return { ...old, ...Object.fromEntries(changed) };
  }
  return patch.list.flatMap((piece) =>
    "items" in piece
      ? piece.items
      : (before as unknown[]).slice(piece.from, piece.from + piece.count),
  );
}
