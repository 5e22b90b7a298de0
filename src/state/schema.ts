import * as z from "zod/mini";
import { en } from "zod/locales";
import { BadWrite } from "./bad-write.js";
import { same } from "./plain.js";
import { isContainer, seal } from "./seal.js";

/** A zod 4 schema, from `zod` or from `zod/mini`. */
export type ZodSchema<Output = unknown> = z.core.$ZodType<Output>;

// zod/mini keeps the bundle small, but has no words of its own. This is what `zod` itself does.
if (!z.config().localeError) z.config(en());

/** What `schema` makes of `value`; a `BadWrite` with the first complaint if it refuses. */
export function check<T>(schema: ZodSchema<T>, value: unknown): T {
  const result = (schema as z.ZodMiniType<T>).safeParse(value);
  if (result.success) return result.data;
  const { message, path } = result.error.issues[0]!;
  throw new BadWrite(`${message}. Write a value that fits the field.`, path, result.error);
}

/** Checks a written value and seals the outcome. */
export function parse(schema: ZodSchema, value: unknown): unknown {
  // Sealed first, so that a recursive schema never meets a cycle.
  seal(value);
  return seal(check(schema, value));
}

/** Takes a value that an earlier run produced: as it is if it fits, so no transform runs twice. */
export const adopt = (schema: ZodSchema, value: unknown): unknown => {
  const sealed = seal(value);
  if (isOutputOf(schema, sealed)) return sealed;
  return hasOneWayPipe(schema) && !z.safeParse(schema, sealed).success
    ? sealed
    : parse(schema, value);
};

/** A pipe into another type cannot be run backwards, so its output cannot be checked. */
function hasOneWayPipe(part: unknown, seen = new Set<unknown>()): boolean {
  if (typeof part !== "object" || part === null || seen.has(part)) return false;
  seen.add(part);
  const def = (part as Partial<ZodSchema>)._zod?.def;
  if (def?.type === "pipe" && !("reverseTransform" in def)) {
    const { in: first, out: last } = def as z.core.$ZodPipeDef;
    if (first._zod.def.type !== last._zod.def.type) return true;
  }
  return Object.values(def ?? part).some((inner) => hasOneWayPipe(inner, seen));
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
  return changesType(value, encoded) && same(z.safeParse(schema, value).data, encoded);
}

function changesType(before: unknown, after: unknown): boolean {
  if (!isContainer(before) || !isContainer(after)) return typeof before !== typeof after;
  return Object.keys(before).some((key) => key in after && changesType(before[key], after[key]));
}

/** How a field gets its starting value. */
export interface Start {
  readonly value: unknown;
  /** Present if the schema has a default, which may differ from run to run. */
  readonly renew?: () => unknown;
}

/** The schema's default, else the first empty value that it accepts, else nothing. */
export function startOf(schema: ZodSchema): Start | undefined {
  const accepted = [undefined, null, "", 0, false, [], {}].flatMap((empty) => {
    try {
      return [{ empty, value: parse(schema, empty) }];
    } catch {
      return [];
    }
  });
  const [first] = accepted;
  if (first && first.empty === undefined && first.value !== undefined && schema._zod.optin) {
    return { value: first.value, renew: () => parse(schema, undefined) };
  }
  // A coercing schema accepts nearly anything; its own empty value is the one that it leaves alone.
  const own = accepted.find(({ empty, value }) => empty === value) ?? first;
  // A date that is coerced from null is 1970, which nobody means by "empty".
  return own && !(own.value instanceof Date) ? { value: own.value } : undefined;
}
