// Freezing does not reach into a buffer, a URL or a RegExp, so a state's instances need more care.
import { deepCopy } from "../../shared/content.js";
import { isContainer } from "../../state/seal.js";
import { frozen } from "./frozen.js";
import { membersOf, withMembers } from "./kinds.js";
import { hasSymbolKey } from "./storable.js";

/** Frozen lists and objects that hold only other such lists and objects, and storable primitives. */
const plain = new WeakSet<object>();

/** It looks into each frozen part only once. */
export function isPlainData(value: unknown): boolean {
  if (!isContainer(value)) return Object(value) !== value && typeof value !== "symbol";
  if (plain.has(value)) return true;
  if (!Object.isFrozen(value) || hasSymbolKey(value)) return false;
  // `Object.values` and `every` are several times slower on a long frozen list.
  for (const member of Array.isArray(value) ? value : Object.values(value)) {
    if (!isPlainData(member)) return false;
  }
  plain.add(value);
  return true;
}

/** Saves `isPlainData` the look into a frozen value that was made from JSON alone. */
export function notePlainData(value: object): void {
  plain.add(value);
}

/** A copy of a stored value that shares with it only what cannot be changed in place. */
export function withOwnInstances<T>(value: T): T {
  if (isPlainData(value)) return value;
  if (!isContainer(value)) return frozen(deepCopy(value));
  const members = Array.isArray(value)
    ? value.map(withOwnInstances)
    : (membersOf(value) as [string, unknown][]).map(([key, part]) => [key, withOwnInstances(part)]);
  return Object.freeze(withMembers(value, members)) as T;
}
