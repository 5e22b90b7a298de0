import { isPlainObject, type Values } from "../../shared/plain.js";
import { identical } from "../format/compare.js";

/** Below this depth, a part that is not the same object counts as changed. */
const MAX_DEPTH = 200;

/** Gives each value with the parts of the one before it, wherever their content is the same. */
export class IdentityKeeper {
  /** What has been given in the place of each part, so that its content is compared only once. */
  private readonly standIns = new WeakMap<object, unknown>();

  keep<T>(before: unknown, after: T, depth = 0): T {
    if (Object.is(before, after) || !isObject(before) || !isObject(after)) return after;
    if (this.standIns.get(after) === before) return before as T;
    if (depth > MAX_DEPTH) return after;
    const kept =
      Array.isArray(before) && Array.isArray(after)
        ? this.keepItems(before, after, depth)
        : isPlainObject(before) && isPlainObject(after)
          ? this.keepMembers(before, after, depth)
          : identical(before, after)
            ? before
            : after;
    if (kept !== after) this.standIns.set(after, kept);
    return kept as T;
  }

  private keepItems(before: readonly unknown[], after: readonly unknown[], depth: number) {
    let byId: Map<unknown, unknown> | undefined;
    // A message or a call that has moved is still the same one.
    const partnerOf = (item: unknown, at: number) => {
      const id = idOf(item);
      if (id === undefined || id === idOf(before[at])) return before[at];
      return (byId ??= new Map(before.map((old) => [idOf(old), old]))).get(id);
    };
    const items = [...after];
    let [isOld, isNew] = [before.length === after.length, true];
    for (let at = 0; at < items.length; at++) {
      const item = items[at];
      if (item === before[at]) continue;
      const kept = (items[at] = this.keep(partnerOf(item, at), item, depth + 1));
      isOld &&= Object.is(kept, before[at]);
      isNew &&= Object.is(kept, item);
    }
    return isOld ? before : isNew ? after : Object.freeze(items);
  }

  private keepMembers(before: Values, after: Values, depth: number) {
    const [keys, oldKeys] = [Object.keys(after), Object.keys(before)];
    const members = keys.map((key) => {
      const old = Object.hasOwn(before, key) ? before[key] : undefined;
      return [key, this.keep(old, after[key], depth + 1)] as const;
    });
    const isAllOf = (object: Values) =>
      members.every(([key, kept]) => Object.hasOwn(object, key) && Object.is(kept, object[key]));
    if (keys.length === oldKeys.length && isAllOf(before)) return before;
    if (isAllOf(after)) return after;
    const prototype = Object.getPrototypeOf(after) as object | null;
    return Object.freeze(Object.setPrototypeOf(Object.fromEntries(members), prototype) as Values);
  }
}

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

function idOf(item: unknown): unknown {
  const { msg_id, id } = (item ?? {}) as Values;
  return msg_id ?? id;
}
