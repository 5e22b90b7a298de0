// Freezing does not reach into a buffer, a URL or a RegExp, so a state's instances need more care.
import { deepCopy } from "../../shared/content.js";
import { isContainer } from "../../state/seal.js";
import { frozen } from "./frozen.js";
import { membersOf, withMembers } from "./kinds.js";
import { hasSymbolKey } from "./storable.js";

/** Frozen lists and objects that hold nothing but their like and storable primitives. */
const plain = new WeakSet<object>();

/** Costs what is new in the value, since the answer for a frozen part is remembered. */
export function isPlainData(value: unknown): boolean {
  if (!isContainer(value)) return Object(value) !== value && typeof value !== "symbol";
  if (plain.has(value)) return true;
  const isPlain =
    Object.isFrozen(value) && !hasSymbolKey(value) && Object.values(value).every(isPlainData);
  if (isPlain) plain.add(value);
  return isPlain;
}

/** An equal of a stored value that shares nothing with it that could be changed in place. */
export function withOwnInstances<T>(value: T): T {
  if (isPlainData(value)) return value;
  if (!isContainer(value)) return frozen(deepCopy(value));
  const members = Array.isArray(value)
    ? value.map(withOwnInstances)
    : (membersOf(value) as [string, unknown][]).map(([key, part]) => [key, withOwnInstances(part)]);
  return Object.freeze(withMembers(value, members)) as T;
}
