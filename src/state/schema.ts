import * as z from "zod/mini";
import { en } from "zod/locales";
import { BadWrite } from "./bad-write.js";
import { seal } from "./seal.js";
import { isOptional } from "./zod-internals.js";

export { isSchema } from "./zod-internals.js";

/** A zod 4 schema, from `zod` or from `zod/mini`. */
export type ZodSchema<Output = unknown> = z.core.$ZodType<Output>;

// zod/mini keeps the bundle small, but has no words of its own. This is what `zod` itself does.
if (!z.config().localeError) z.config(en());

export const safeParse = <T>(schema: ZodSchema<T>, value: unknown) =>
  (schema as z.ZodMiniType<T>).safeParse(value);

/** What `schema` makes of `value`; a `BadWrite` with the first issue if it refuses. */
export function check<T>(schema: ZodSchema<T>, value: unknown): T {
  const result = safeParse(schema, value);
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
  if (first && first.empty === undefined && first.value !== undefined && isOptional(schema)) {
    return { value: first.value, renew: () => parse(schema, undefined) };
  }
  // A coercing schema accepts nearly anything; its own empty value is the one that it leaves alone.
  const own = accepted.find(({ empty, value }) => empty === value) ?? first;
  // A date that is coerced from null is 1970, which nobody means by "empty".
  return own && !(own.value instanceof Date) ? { value: own.value } : undefined;
}
