import { identical } from "../durable/format/compare.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { put } from "./wire/patch.js";

/**
 * Puts the parts of `before` in place of their equals in `after`, which is newly parsed and may be
 * changed. So a new snapshot redraws only what differs.
 */
export function keepIdentity<T>(before: unknown, after: T): T {
  if (identical(before, after)) return before as T;
  const isList = Array.isArray(before) && Array.isArray(after);
  if (!isList && !(isPlainObject(before) && isPlainObject(after))) return after;
  for (const [key, value] of Object.entries(after as Values)) {
    if (!Object.hasOwn(before as Values, key)) continue;
    put(after as Values, key, keepIdentity((before as Values)[key], value));
  }
  return after;
}
