import { isPlainObject } from "../../shared/plain.js";

/** Keys of objects and indexes of lists, from the root down. */
export type Path = readonly (string | number)[];

export type Change =
  | readonly ["set", Path, value: unknown]
  | readonly ["delete", Path]
  | readonly ["append", Path, text: string]
  | readonly ["splice", Path, start: number, count: number, items: readonly unknown[]];

/** Changes, to be made in order. */
export type Patch = readonly Change[];

type Container = Record<string | number, unknown>;

function check(isSound: unknown): asserts isSound {
  if (!isSound) throw new TypeError("The patch does not fit the value.");
}

const isIndex = (at: unknown, most: number) =>
  Number.isInteger(at) && (at as number) >= 0 && (at as number) <= most;

/** An assignment to `__proto__` would set the prototype. */
export const put = (container: object, key: string | number, value: unknown) =>
  Object.defineProperty(container, key, {
    value,
    writable: true,
    enumerable: true,
    configurable: true,
  });

export const shallowCopy = <T extends object>(value: T): T =>
  (Array.isArray(value)
    ? [...value]
    : Object.getPrototypeOf(value)
      ? { ...value }
      : Object.assign(Object.create(null), value)) as T;

/**
 * Gives the patched value, which shares with `before` all that the patch leaves alone. It follows
 * and writes own properties only, and throws at a patch that is malformed or does not fit.
 */
export function applyPatch(before: unknown, patch: Patch): unknown {
  const root: Container = { value: before };
  /** Made for this patch, so they may be changed in place. */
  const copies = new Set<unknown>();

  function writable(parent: Container, key: string | number): Container {
    const child = parent[key];
    check(Object.hasOwn(parent, key) && (Array.isArray(child) || isPlainObject(child)));
    if (copies.has(child)) return child as Container;
    const copy = shallowCopy(child as Container);
    copies.add(copy);
    put(parent, key, copy);
    return copy;
  }

  check(Array.isArray(patch));
  for (const change of patch as Patch) {
    check(Array.isArray(change) && Array.isArray(change[1]));
    let parent = root;
    let key: string | number = "value";
    for (const next of change[1]) {
      parent = writable(parent, key);
      check(Array.isArray(parent) ? isIndex(next, parent.length - 1) : typeof next === "string");
      key = next;
    }

    if (change[0] === "set") put(parent, key, change[2]);
    else if (change[0] === "delete") {
      check(parent !== root && !Array.isArray(parent));
      delete parent[key];
    } else if (change[0] === "append") {
      const text = Object.hasOwn(parent, key) && parent[key];
      check(typeof text === "string" && typeof change[2] === "string");
      put(parent, key, text + change[2]);
    } else {
      const [kind, , start, count, items] = change;
      const list: unknown = writable(parent, key);
      check(kind === "splice" && Array.isArray(list) && Array.isArray(items));
      check(isIndex(start, list.length) && isIndex(count, list.length - start));
      // Spreading many items into a call would overflow the stack.
      const rest = list.splice(start).slice(count);
      for (const part of [items, rest]) for (const item of part) list.push(item);
    }
  }
  return root.value;
}
