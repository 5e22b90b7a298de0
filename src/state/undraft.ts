import { current, isDraft, isDraftable, isModified, original, type Draft } from "immer";
import { MAX_DEPTH, isKnownSealed, type Container } from "./seal.js";

/**
 * `value` with each immer draft in it replaced by what the draft now holds. immer's own way to finish
 * skips frozen objects and the keys of Maps, and leaves revoked proxies there.
 */
export const undraft = (value: unknown): unknown => new Undrafter().visit(value);

const shallowCopy = (value: object): Container =>
  Array.isArray(value)
    ? ([...(value as unknown[])] as unknown as Container)
    : (Object.setPrototypeOf({ ...value }, Object.getPrototypeOf(value)) as Container);

/** `current` overflows the stack on a cycle. `copy` then reads every item, so `seal` can name it. */
function currentOr<T>(draft: T, copy: (draft: T) => T): T {
  try {
    return current(draft as Draft<T>);
  } catch (error) {
    if (error instanceof RangeError) return copy(draft);
    throw error;
  }
}

class Undrafter {
  private depth = 0;
  private readonly visited = new Map<unknown, unknown>();

  /** `snapshot` is what `current` has made of `value` already, as a part of its parent. */
  visit(value: unknown, snapshot?: unknown): unknown {
    if (typeof value !== "object" || value === null) return value;
    const isChanged = isModified(value);
    if (!isChanged && isDraft(value)) return original(value);
    if (!isChanged && (!isDraftable(value) || isKnownSealed(value))) return value;
    // `seal` refuses a value this deep, and says where.
    if (this.depth > MAX_DEPTH) return value;
    const known = this.visited.get(value);
    if (known) return known;
    this.visited.set(value, value);
    this.depth++;
    const result = isChanged ? this.changedDraft(value, snapshot) : this.newValue(value);
    this.depth--;
    this.visited.set(value, result);
    return result;
  }

  /**
   * Reading every item of a draft would make a proxy of each. So `current` tells which ones changed,
   * and only those are read again: its own copies of them may hold drafts, and have lost their class.
   */
  private changedDraft(draft: unknown, snapshot: unknown): unknown {
    const before = original(draft as Container);
    if (before instanceof Set)
      return new Set([...(draft as Set<unknown>)].map((item) => this.visit(item)));
    if (before instanceof Map) {
      const entries = draft as Map<unknown, unknown>;
      const map = new Map<unknown, unknown>();
      for (const [key, item] of currentOr(entries, (all) => new Map(all))) {
        if (item === before.get(key) && before.has(key)) map.set(key, item);
        else map.set(this.visit(key), this.visit(entries.get(key)));
      }
      return map;
    }
    const hasSnapshot = snapshot && snapshot !== draft;
    const copy = (hasSnapshot ? snapshot : currentOr(draft as object, shallowCopy)) as Container;
    const redo = (key: PropertyKey) => {
      copy[key] = this.visit((draft as Container)[key], copy[key]);
    };
    if (Array.isArray(copy)) {
      // A copy is much quicker to read than a frozen list.
      const items = [...(before as unknown as unknown[])];
      for (let at = 0; at < copy.length; at++) if (copy[at] !== items[at]) redo(at);
    } else {
      for (const key of Object.keys(copy)) if (copy[key] !== before[key]) redo(key);
    }
    return copy;
  }

  private newValue(value: object): unknown {
    if (value instanceof Set) return this.newSet(value);
    if (value instanceof Map) return this.newMap(value);
    let copy: Container | undefined;
    for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      const child = (value as Container)[key];
      const plain = this.visit(child);
      if (Object.is(plain, child)) continue;
      copy ??= shallowCopy(value);
      copy[key] = plain;
    }
    if (!copy) return value;
    return Object.isFrozen(value) ? Object.freeze(copy) : copy;
  }

  // A Map or Set that holds drafts is the recipe's own, so it is refilled, and keeps its class.
  // The prototype's methods work even where immer's `freeze` has put its own in their way.

  private newSet(set: Set<unknown>): Set<unknown> {
    const items = [...set].map((item) => this.visit(item));
    if (items.length === set.size && items.every((item) => set.has(item))) return set;
    Set.prototype.clear.call(set);
    for (const item of items) Set.prototype.add.call(set, item);
    return set;
  }

  private newMap(map: Map<unknown, unknown>): Map<unknown, unknown> {
    const entries = [...map].map(([key, item]) => [this.visit(key), this.visit(item)]);
    if (entries.every(([key, item]) => map.has(key) && Object.is(map.get(key), item))) return map;
    Map.prototype.clear.call(map);
    for (const [key, item] of entries) Map.prototype.set.call(map, key, item);
    return map;
  }
}
