import { BadWrite } from "./bad-write.js";
import {
  freezableKind,
  freezeInstance,
  isFreezable,
  isFrozenInstance,
  type Collection,
  type Freezable,
} from "./freeze-instance.js";
import { isPlainObject } from "../shared/plain.js";

export const MAX_DEPTH = 500;

/**
 * A part with this many entries is walked only once, however often a value holds it. Else a small
 * value whose every level holds the next twice would take for ever.
 */
export const REMEMBER_FROM = 100;

export type Container = Record<PropertyKey, unknown>;

/**
 * A deeply frozen equal of `value`, which itself is neither changed nor frozen. Parts that are
 * frozen throughout are shared, and instances of classes other than Map, Set and Date pass untouched.
 * `before` is a sealed earlier version: what `value` has kept of it is not looked into.
 */
export const seal = <T>(value: T, before?: unknown): T =>
  value !== before && isSealable(value) ? new Sealer("plain").seal(value, before) : value;

/** As `seal`, for what a user wrote: a frozen part is copied too if it has a getter or a hidden key. */
export const sealForeign = <T>(value: T, before?: unknown): T =>
  value !== before && isSealable(value) ? new Sealer("foreign").seal(value, before) : value;

function isOnlyData(value: Container, copy: Container): boolean {
  const keys = Reflect.ownKeys(value);
  return (
    keys.length === Reflect.ownKeys(copy).length &&
    keys.every((key) => "value" in Object.getOwnPropertyDescriptor(value, key)!)
  );
}

/** What `sealNewParts` has given. Being frozen proves nothing: a recipe may freeze a mere shell. */
const knownSealed = new WeakSet<object>();

export const isKnownSealed = (value: object): boolean => knownSealed.has(value);

/** As `seal`, for a value that is made anew from its last version: no part is looked into twice. */
export const sealNewParts = <T>(value: T, before?: unknown): T =>
  value !== before && isSealable(value) ? new Sealer("new-parts").seal(value, before) : value;

export const isContainer = (value: unknown): value is Container =>
  Array.isArray(value) || isPlainObject(value);

const isSealable = (value: unknown): value is Container | Freezable =>
  typeof value === "object" && (isContainer(value) || isFreezable(value));

/** Freezing a bare `{ ...value }` gives each copy a hidden class of its own, which slows all readers. */
export const copyOf = (value: Container): Container =>
  (Array.isArray(value) ? [...value] : { __proto__: Object.prototype, ...value }) as Container;

const SEARCHES_BEFORE_INDEX = 8;

/** A test for the items of `list`. It searches at first, and makes an index if it is asked often. */
export function itemsOf(list: readonly unknown[]): (item: unknown) => boolean {
  let searches = 0;
  let index: Set<unknown> | undefined;
  return (item) => {
    searches++;
    if (searches < SEARCHES_BEFORE_INDEX) return list.includes(item);
    index ??= new Set(list);
    return index.has(item);
  };
}

class Sealer {
  private readonly ancestors: object[] = [];
  private readonly keys: PropertyKey[] = [];
  private entries = 0;
  private sealed: Map<object, object> | undefined;

  constructor(private readonly mode: "plain" | "foreign" | "new-parts") {}

  seal<T extends Container | Freezable>(value: T, before: unknown): T {
    if (!isContainer(value)) return this.sealInstance(value, before) as T;
    if (this.mode === "new-parts" && knownSealed.has(value)) return value;
    const known = this.sealed?.get(value);
    if (known) return known as T;
    this.enter(value);

    const { entries } = this;
    const copy = copyOf(value);
    const changed = Array.isArray(copy)
      ? this.sealItems(copy, Array.isArray(before) ? [...(before as unknown[])] : undefined)
      : this.sealEntries(copy, isPlainObject(before) ? before : undefined);

    this.ancestors.pop();
    const isShared =
      !changed && Object.isFrozen(value) && (this.mode !== "foreign" || isOnlyData(value, copy));
    const result = isShared ? value : Object.freeze(copy);
    if (this.mode === "new-parts") knownSealed.add(result);
    if (this.entries - entries > REMEMBER_FROM) this.remember(value, result);
    return result as T;
  }

  private sealInstance(value: Freezable, before: unknown): Freezable {
    if (isFrozenInstance(value)) return value;
    const kind = freezableKind(value);
    if (kind === "Date") return freezeInstance(new Date(value as Date));
    const known = this.sealed?.get(value);
    if (known) return known as Collection;

    this.enter(value);
    const earlier = freezableKind(before) === kind ? before : undefined;
    const copy =
      kind === "Map"
        ? this.sealMap(value as Map<unknown, unknown>, earlier as Map<unknown, unknown> | undefined)
        : this.sealSet(value as Set<unknown>, earlier as Set<unknown> | undefined);
    this.ancestors.pop();
    this.remember(value, copy);
    if (this.mode === "new-parts") knownSealed.add(copy);
    return freezeInstance(copy);
  }

  private sealMap(map: Map<unknown, unknown>, before?: Map<unknown, unknown>): Collection {
    const copy = new Map<unknown, unknown>();
    for (const [key, member] of map) {
      const at = typeof key === "string" ? key : copy.size;
      copy.set(this.sealMember(at, key), this.sealMember(at, member, before?.get(key)));
    }
    return copy;
  }

  private sealSet(set: Set<unknown>, before?: Set<unknown>): Collection {
    const copy = new Set<unknown>();
    for (const member of set) {
      copy.add(before?.has(member) ? member : this.sealMember(copy.size, member));
    }
    return copy;
  }

  private sealMember(at: PropertyKey, member: unknown, before?: unknown): unknown {
    return member !== before && isSealable(member) ? this.sealChild(at, member, before) : member;
  }

  // These two seal the children of a copy in place, and tell whether any had to be replaced.

  private sealItems(list: unknown[], before?: readonly unknown[]): boolean {
    let changed = false;
    let wasThere: ((item: unknown) => boolean) | undefined;
    for (let at = 0; at < list.length; at++) {
      const item = list[at];
      if (item === before?.[at] || !isSealable(item)) continue;
      const mayHaveMoved = before && this.mode !== "new-parts" && Object.isFrozen(item);
      if (mayHaveMoved) {
        wasThere ??= itemsOf(before);
        if (wasThere(item)) continue;
      }
      list[at] = this.sealChild(at, item, before?.[at]);
      changed ||= list[at] !== item;
    }
    this.entries += list.length;
    return changed;
  }

  private sealEntries(object: Container, before?: Container): boolean {
    let changed = false;
    for (const key of Object.keys(object)) {
      const child = object[key];
      this.entries++;
      if (!isSealable(child) || child === before?.[key]) continue;
      const sealed = this.sealChild(key, child, before?.[key]);
      object[key] = sealed;
      changed ||= sealed !== child;
    }
    return changed;
  }

  private sealChild(key: PropertyKey, child: Container | Freezable, before: unknown): object {
    this.keys.push(key);
    const sealed = this.seal(child, before);
    this.keys.pop();
    return sealed;
  }

  private remember(value: object, sealed: object): void {
    this.sealed ??= new Map();
    this.sealed.set(value, sealed);
  }

  private enter(value: object): void {
    if (this.ancestors.includes(value)) {
      throw new BadWrite("the value is cyclic. Write a copy without the cycle.", this.keys);
    }
    this.ancestors.push(value);
    if (this.ancestors.length > MAX_DEPTH) {
      throw new BadWrite(`the value is nested more than ${MAX_DEPTH} deep. Flatten it.`, this.keys);
    }
  }
}
