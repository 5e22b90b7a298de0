import { copyBytes, isCollection, kindOf, membersOf, withMembers } from "./kinds.js";
import { deserialize, serialize } from "./serialize.js";
import { inspect } from "./storable.js";

/**
 * What a store would give back for a value: a deep copy that is not frozen and shares nothing with
 * it. Throws what `inspect` does.
 */
export function copyOf<T>(value: T, maxBytes = Infinity): T {
  inspect(value, maxBytes);
  return copy(value) as T;
}

function copy(value: unknown): unknown {
  const kind = kindOf(value);
  if (!kind) return value;
  if (kind === "bytes") return copyBytes(value);
  if (kind === "Array") return Array.prototype.map.call(value, copy);
  if (isCollection(kind)) return withMembers(value, membersOf(value).map(copy));
  return deserialize(serialize(value));
}
