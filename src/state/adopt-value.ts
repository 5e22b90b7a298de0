import * as z from "zod/mini";
import { deepEqual } from "../shared/content.js";
import { hasPassed } from "./parse-changes.js";
import { parse, type ZodSchema } from "./schema.js";
import { isContainer, seal } from "./seal.js";
import { hasOneWayPipe } from "./zod-internals.js";

/** Takes a value that an earlier run produced: as it is if it fits, so no transform runs twice. */
export function adopt(schema: ZodSchema, value: unknown): unknown {
  if (hasPassed(schema, value)) return value;
  const sealed = seal(value);
  if (isOutputOf(schema, sealed)) return sealed;
  const mayBeOutput = hasOneWayPipe(schema) && !z.safeParse(schema, sealed).success;
  return mayBeOutput ? sealed : parse(schema, value);
}

function isOutputOf(schema: ZodSchema, value: unknown): boolean {
  try {
    const encoded = z.safeEncode(schema, value);
    return encoded.success && !isCoerced(schema, value, encoded.data);
  } catch {
    // A one-way transform has no schema for its output.
    return true;
  }
}

/** A coercing schema passes a wrong type in both directions, and makes the same of it in each. */
function isCoerced(schema: ZodSchema, value: unknown, encoded: unknown): boolean {
  return changesType(value, encoded) && deepEqual(z.safeParse(schema, value).data, encoded);
}

function changesType(before: unknown, after: unknown): boolean {
  if (!isContainer(before) || !isContainer(after)) return typeof before !== typeof after;
  return Object.keys(before).some((key) => key in after && changesType(before[key], after[key]));
}
