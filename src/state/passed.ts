import type { ZodSchema } from "./schema.js";
import { isContainer } from "./seal.js";

/**
 * For a value, the parts that each schema is known to leave as they are. Only those are sure to pass
 * again: zod does not check a default, and a union may take its own output for another option.
 */
const passed = new WeakMap<object, readonly { schema: ZodSchema; parts: unknown }[]>();

/** A value outlives the graphs that it has been through, so it remembers only the last few. */
const MAX_SCHEMAS = 4;

export const passedParts = (schema: ZodSchema, value: unknown): unknown =>
  passed.get(value as object)?.find((each) => each.schema === schema)?.parts;

export function notePassed(schema: ZodSchema, value: object, parts: unknown): void {
  const others = passed.get(value)?.filter((each) => each.schema !== schema) ?? [];
  passed.set(value, [{ schema, parts }, ...others.slice(0, MAX_SCHEMAS - 1)]);
}

/** Gives `value`, which was made from `earlier`. What it has kept of that needs no new check. */
export function madeFrom<T>(earlier: unknown, value: T): T {
  const known = passed.get(earlier as object);
  if (known && isContainer(value) && !passed.has(value)) passed.set(value, known);
  return value;
}
