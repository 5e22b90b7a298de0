import { isPlainObject, type Values } from "../../shared/plain.js";
import { identical } from "./compare.js";
import { isBare, withMembers } from "./kinds.js";

/** Below this depth, a part that is not the same object counts as changed. */
const MAX_DEPTH = 200;

/**
 * Gives each value with the parts of the one before it, wherever their content is the same, so that
 * a page redraws only what differs. It changes neither value.
 */
export class IdentityKeeper {
  /** What has been given in the place of each part, so that its content is compared only once. */
  private readonly replacements = new WeakMap<object, unknown>();

  keep<T>(before: unknown, after: T, depth = 0): T {
    if (Object.is(before, after) || !isObject(before) || !isObject(after)) return after;
    if (this.replacements.get(after) === before) return before as T;
    if (depth > MAX_DEPTH) return after;
    const kept = this.keepParts(before, after, depth);
    if (kept === after) return after;
    if (kept !== before && Object.isFrozen(after)) Object.freeze(kept);
    this.replacements.set(after, kept);
    return kept as T;
  }

  private keepParts(before: object, after: object, depth: number): unknown {
    if (Array.isArray(before) && Array.isArray(after)) return this.keepItems(before, after, depth);
    if (isPlainObject(before) && isPlainObject(after)) return this.keepKeys(before, after, depth);
    return identical(before, after) ? before : after;
  }

  private keepItems(before: readonly unknown[], after: readonly unknown[], depth: number) {
    let byId: Map<unknown, unknown> | undefined;
    // A message or a call that has moved is still the same one.
    function partnerOf(item: unknown, at: number): unknown {
      const id = idOf(item);
      if (id === undefined || id === idOf(before[at])) return before[at];
      byId ??= new Map(before.map((old) => [idOf(old), old]));
      return byId.get(id);
    }

    const items = [...after];
    let isAsBefore = before.length === after.length;
    let isAsAfter = true;
    for (let at = 0; at < items.length; at++) {
      const item = items[at];
      if (Object.is(item, before[at])) continue;
      items[at] = this.keep(partnerOf(item, at), item, depth + 1);
      isAsBefore &&= Object.is(items[at], before[at]);
      isAsAfter &&= Object.is(items[at], item);
    }
    if (isAsBefore) return before;
    return isAsAfter ? after : items;
  }

  private keepKeys(before: Values, after: Values, depth: number) {
    const oldKeys = Object.keys(before);
    const members = Object.keys(after).map((key) => {
      const old = Object.hasOwn(before, key) ? before[key] : undefined;
      return [key, this.keep(old, after[key], depth + 1)] as const;
    });
    const isAsBefore =
      members.length === oldKeys.length &&
      isBare(before) === isBare(after) &&
      members.every(([key, kept], at) => key === oldKeys[at] && Object.is(kept, before[key]));
    if (isAsBefore) return before;
    const isAsAfter = members.every(([key, kept]) => Object.is(kept, after[key]));
    return isAsAfter ? after : withMembers(after, members);
  }
}

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

function idOf(item: unknown): unknown {
  const { msg_id, id } = (item ?? {}) as Values;
  return msg_id ?? id;
}
