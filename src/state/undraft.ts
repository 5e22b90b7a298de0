import { current, isDraft, isDraftable, isModified, original, type Draft } from "immer";
import { MAX_DEPTH, isKnownSealed } from "./seal.js";

type Container = Record<PropertyKey, unknown>;

/**
 * `value` with each immer draft in it replaced by what the draft now holds. immer's own way to finish
 * skips frozen objects and the keys of Maps, and leaves revoked proxies there.
 */
export const undraft = (value: unknown): unknown => new Undrafter().visit(value);

const keysOf = (value: object): Iterable<PropertyKey> =>
  Array.isArray(value) ? value.keys() : Object.keys(value);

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

  visit(value: unknown): unknown {
    if (!isDraftable(value) || isKnownSealed(value as object)) return value;
    if (isDraft(value) && !isModified(value)) return original(value);
    if (this.visited.has(value)) return this.visited.get(value);
    // `seal` refuses a value this deep, and says where.
    if (this.depth > MAX_DEPTH) return value;
    this.visited.set(value, value);
    this.depth++;
    const result = isDraft(value) ? this.changedDraft(value) : this.newValue(value);
    this.depth--;
    this.visited.set(value, result);
    return result;
  }

  /**
   * Reading every item of a draft would make a proxy of each. So `current` tells which ones changed,
   * and only those are read again: its own copies of them may hold drafts, and have lost their class.
   */
  private changedDraft(draft: unknown): unknown {
    if (draft instanceof Set) return new Set([...draft].map((item) => this.visit(item)));
    if (draft instanceof Map) {
      const before = original(draft);
      const map = new Map<unknown, unknown>();
      for (const [key, item] of currentOr(draft, (all) => new Map(all))) {
        if (item === before.get(key) && before.has(key)) map.set(key, item);
        else map.set(this.visit(key), this.visit(draft.get(key)));
      }
      return map;
    }
    const before = original(draft as Container);
    const copy = currentOr(draft as Container, shallowCopy);
    for (const key of keysOf(copy)) {
      if (copy[key] !== before[key]) copy[key] = this.visit((draft as Container)[key]);
    }
    return copy;
  }

  private newValue(value: unknown): unknown {
    if (value instanceof Set) return this.newSet(value);
    if (value instanceof Map) return this.newMap(value);
    let copy: Container | undefined;
    for (const key of keysOf(value as Container)) {
      const child = (value as Container)[key];
      const plain = this.visit(child);
      if (!Object.is(plain, child)) (copy ??= shallowCopy(value as Container))[key] = plain;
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
