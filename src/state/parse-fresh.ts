import { safeParse, type ZodSchema } from "./schema.js";
import { MAX_DEPTH, isContainer, type Container } from "./seal.js";
import { isPure } from "./zod-internals.js";

/**
 * The quick way to check plain data of which nothing is frozen yet, such as a request's JSON. zod
 * copies what it parses, so that copy is frozen in place, and no second one is made.
 * Gives nothing for any other value, or if the schema refuses it or changes it.
 */
export function parseFresh(schema: ZodSchema, raw: Container): Container | undefined {
  if (Object.isFrozen(raw) || !isPure(schema)) return undefined;
  try {
    const { data } = safeParse(schema, raw);
    return freezeCopy(data, raw, 1) ? (data as Container) : undefined;
  } catch {
    // A cycle overflows the stack here, and the full check says where it is.
    return undefined;
  }
}

/** Freezes `copy` from the inside out, for as long as it is a mere copy of `raw`. */
function freezeCopy(copy: unknown, raw: unknown, depth: number): boolean {
  if (typeof copy !== "object" || copy === null) return Object.is(copy, raw);
  // A part that zod let through is the user's own, and a frozen one must keep its identity.
  if (copy === raw || !isContainer(copy) || !isContainer(raw) || Object.isFrozen(raw)) return false;
  if (depth > MAX_DEPTH || Object.isFrozen(copy)) return false;

  if (Array.isArray(copy)) {
    if (copy.length !== raw.length) return false;
    for (let at = 0; at < copy.length; at++) {
      if (!freezeCopy(copy[at], raw[at], depth + 1)) return false;
    }
  } else {
    const keys = Object.keys(copy);
    const rawKeys = Object.keys(raw);
    if (keys.length !== rawKeys.length) return false;
    for (let at = 0; at < keys.length; at++) {
      const key = keys[at]!;
      if (key !== rawKeys[at]) return false;
      if (!freezeCopy(copy[key], raw[key], depth + 1)) return false;
    }
  }
  Object.freeze(copy);
  return true;
}
