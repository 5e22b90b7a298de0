import { BadWrite } from "./bad-write.js";
import { isPlainObject } from "../shared/plain.js";

export const MAX_DEPTH = 500;

/** Past this many objects, shared ones are sealed once, so a small graph cannot unfold for ever. */
const REMEMBER_AFTER = 1000;

type Container = Record<PropertyKey, unknown>;

/**
 * A deeply frozen equal of `value`, which itself is neither changed nor frozen. Parts that are
 * frozen throughout are shared, and class instances pass untouched.
 */
export const seal = <T>(value: T): T =>
  isContainer(value) ? new Sealer(false).seal(value) : value;

/** What `sealNewParts` has given. Being frozen proves nothing: a recipe may freeze a mere shell. */
const knownSealed = new WeakSet<object>();

export const isKnownSealed = (value: object): boolean => knownSealed.has(value);

/** As `seal`, for a value that is made anew from its last version: no part is looked into twice. */
export const sealNewParts = <T>(value: T): T =>
  isContainer(value) ? new Sealer(true).seal(value) : value;

export const isContainer = (value: unknown): value is Container =>
  Array.isArray(value) || isPlainObject(value);

class Sealer {
  private readonly ancestors: Container[] = [];
  private readonly keys: PropertyKey[] = [];
  private visits = 0;
  private sealed: Map<Container, Container> | undefined;

  constructor(private readonly remembers: boolean) {}

  seal<T extends Container>(value: T): T {
    if (this.remembers && knownSealed.has(value)) return value;
    const known = this.sealed?.get(value);
    if (known) return known as T;
    this.enter(value);

    const copy = (Array.isArray(value) ? [...value] : { ...value }) as Container;
    let changed = !Object.isFrozen(value);
    for (const key of Array.isArray(copy) ? copy.keys() : Object.keys(copy)) {
      const child = copy[key];
      if (!isContainer(child)) continue;
      this.keys.push(key);
      changed = (copy[key] = this.seal(child)) !== child || changed;
      this.keys.pop();
    }

    this.ancestors.pop();
    const result = changed ? Object.freeze(copy) : value;
    if (this.remembers) knownSealed.add(result);
    if (++this.visits > REMEMBER_AFTER) (this.sealed ??= new Map()).set(value, result);
    return result as T;
  }

  private enter(value: Container): void {
    if (this.ancestors.includes(value)) {
      throw new BadWrite("the value is cyclic. Write a copy without the cycle.", this.keys);
    }
    if (this.ancestors.push(value) > MAX_DEPTH) {
      throw new BadWrite(`the value is nested more than ${MAX_DEPTH} deep. Flatten it.`, this.keys);
    }
  }
}
