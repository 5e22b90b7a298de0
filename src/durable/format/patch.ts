import { isPlainObject, same, type Values } from "../../shared/plain.js";

/**
 * The change from one state to another. Final states are stored as patches, so that they can be read
 * without the graph and still take only the room of what has changed.
 */
export type Patch =
  | { readonly set: unknown }
  | { readonly text: string }
  | { readonly list: readonly Piece[] }
  | KeysPatch;

interface KeysPatch {
  /** Those that are new or changed. */
  readonly keys: readonly (readonly [string, Patch])[];
  readonly drop?: readonly string[];
  /** Every key, if they are not in the old order with the new ones last. */
  readonly order?: readonly string[];
}

/** A stretch of the old list, or new items. */
type Piece = { readonly from: number; count: number } | { readonly items: unknown[] };

/** Nothing if the two are the same. */
export function diff(before: unknown, after: unknown): Patch | undefined {
  if (Object.is(before, after)) return undefined;
  if (Array.isArray(before) && Array.isArray(after)) return diffLists(before, after);
  if (isPlainObject(before) && isPlainObject(after)) return diffKeys(before, after);
  if (typeof before === "string" && typeof after === "string" && after.startsWith(before)) {
    return { text: after.slice(before.length) };
  }
  return same(before, after) ? undefined : { set: after };
}

function diffKeys(before: Values, after: Values): Patch | undefined {
  const order = Object.keys(after);
  const keys = order.flatMap((key) => {
    const patch = Object.hasOwn(before, key) ? diff(before[key], after[key]) : { set: after[key] };
    return patch ? [[key, patch] as const] : [];
  });
  const drop = Object.keys(before).filter((key) => !Object.hasOwn(after, key));
  const isInOrder = Object.keys({ ...before, ...after })
    .filter((key) => Object.hasOwn(after, key))
    .every((key, at) => key === order[at]);
  if (keys.length === 0 && drop.length === 0 && isInOrder) return undefined;
  return { keys, ...(drop.length > 0 && { drop }), ...(!isInOrder && { order }) };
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
  if ("text" in patch) return (before as string) + patch.text;
  if ("keys" in patch) return applyKeys(before as Values, patch);
  return patch.list.flatMap((piece) =>
    "items" in piece
      ? piece.items
      : (before as unknown[]).slice(piece.from, piece.from + piece.count),
  );
}

function applyKeys(before: Values, { keys, drop = [], order }: KeysPatch): Values {
  const after = new Map(Object.entries(before));
  for (const [key, patch] of keys) after.set(key, applyPatch(after.get(key), patch));
  for (const key of drop) after.delete(key);
  return Object.fromEntries(order?.map((key) => [key, after.get(key)]) ?? after);
}
