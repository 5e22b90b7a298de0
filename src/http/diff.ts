import type { Change, Patch, Path } from "../client/wire/patch.js";
import { identical } from "../durable/format/compare.js";
import { isBare } from "../durable/format/kinds.js";
import { isPlainObject, type Values } from "../shared/plain.js";

/** Each change repeats its path, so a value below this depth is sent whole. */
const MAX_DEPTH = 16;

/**
 * The patch from one value to another. Parts that the two share are not looked into, and text that
 * has grown is sent as its new end, wherever it is.
 */
export function diff(before: unknown, after: unknown): Patch {
  const changes: Change[] = [];

  function compare(old: unknown, now: unknown, path: Path): void {
    if (Object.is(old, now)) return;
    const mayDescend = path.length < MAX_DEPTH;
    if (typeof old === "string" && typeof now === "string" && hasGrown(old, now))
      changes.push(["append", path, now.slice(old.length)]);
    else if (mayDescend && Array.isArray(old) && Array.isArray(now)) compareLists(old, now, path);
    else if (mayDescend && isPlainObject(old) && isPlainObject(now) && isBare(old) === isBare(now))
      compareObjects(old, now, path);
    else if (!identical(old, now)) changes.push(["set", path, now]);
  }

  function compareObjects(old: Values, now: Values, path: Path): void {
    const [oldKeys, keys] = [Object.keys(old), Object.keys(now)];
    const kept = oldKeys.filter((key) => Object.hasOwn(now, key));
    // A new key goes last, so from the first key that is out of its old order, all are set anew.
    let inOrder = 0;
    for (const key of kept) if (key === keys[inOrder]) inOrder++;
    // A run's id comes and goes at the head of a progress, where the order tells nothing.
    const stays = new Set(path.length === 0 ? kept : keys.slice(0, inOrder));
    // Keys that are numbers keep their own order, whenever they are set.
    for (const key of kept) if (keys.length > inOrder && isIndexKey(key)) stays.add(key);
    for (const key of oldKeys) if (!stays.has(key)) changes.push(["delete", [...path, key]]);
    for (const key of keys) {
      if (!stays.has(key)) changes.push(["set", [...path, key], now[key]]);
      else if (!Object.is(old[key], now[key])) compare(old[key], now[key], [...path, key]);
    }
  }

  function compareLists(old: readonly unknown[], now: readonly unknown[], path: Path): void {
    let [from, at, oldEnd, end] = [0, 0, old.length, now.length];
    while (at < end && from < oldEnd && Object.is(old[from], now[at]))
      [from, at] = [at + 1, at + 1];
    while (at < end && from < oldEnd && Object.is(old[oldEnd - 1], now[end - 1])) {
      oldEnd--;
      end--;
    }
    const [oldItems, items] = [new Set(old.slice(from, oldEnd)), new Set(now.slice(at, end))];

    while (from < oldEnd && at < end) {
      const [isGone, isNew] = [!items.has(old[from]), !oldItems.has(now[at])];
      if (isGone === isNew) {
        compare(old[from++], now[at], [...path, at++]);
      } else if (isGone) {
        const first = from;
        while (from < oldEnd && !items.has(old[from])) from++;
        changes.push(["splice", path, at, from - first, []]);
      } else {
        const first = at;
        while (at < end && !oldItems.has(now[at])) at++;
        changes.push(["splice", path, first, 0, now.slice(first, at)]);
      }
    }
    if (from < oldEnd || at < end)
      changes.push(["splice", path, at, oldEnd - from, now.slice(at, end)]);
  }

  compare(before, after, []);
  return changes;
}

/** Slicing and comparing is many times faster than `startsWith` on a long text. */
const hasGrown = (old: string, now: string): boolean =>
  now.length > old.length && now.slice(0, old.length) === old;

const isIndexKey = (key: string): boolean => /^(0|[1-9]\d{0,8})$/.test(key);
