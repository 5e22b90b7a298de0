import { deepCopy } from "../shared/content.js";
import { isPlainObject } from "../shared/plain.js";
import { RemoveMessages, Replace, isDirective } from "./directives.js";

/** A delta that no later change to the given one can reach. It is not checked. */
export function copyDelta(delta: unknown): unknown {
  if (!isPlainObject(delta)) return delta;
  try {
    return Object.fromEntries(
      Object.entries(delta).map(([name, write]) => [name, copyWrite(write)]),
    );
  } catch {
    // Too deep to copy, and so too deep to be written: its check will say where.
    return delta;
  }
}

function copyWrite(write: unknown): unknown {
  if (Array.isArray(write) && write.some(isDirective)) return write.map(copyWrite);
  if (!isDirective(write)) return deepCopy(write);
  if (write.directive === "replace") return new Replace(deepCopy(write.value));
  return write.directive === "removeMessages" ? new RemoveMessages(deepCopy(write.ids)) : write;
}
