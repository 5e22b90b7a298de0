import * as z from "zod";
import { BadWrite } from "./bad-write.js";
import { seal } from "./seal.js";

/** What `schema` makes of `value`; a `BadWrite` with the first complaint if it refuses. */
export function check<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { message, path } = result.error.issues[0]!;
  throw new BadWrite(`${message}. Write a value that fits the field.`, path, result.error);
}

/** Checks a written value and seals the outcome. */
export function parse(schema: z.ZodType, value: unknown): unknown {
  // Sealed first, so that a recursive schema never meets a cycle.
  seal(value);
  return seal(check(schema, value));
}

/** Takes a value that an earlier run produced: as it is if it fits, so no transform runs twice. */
export const adopt = (schema: z.ZodType, value: unknown): unknown => {
  const sealed = seal(value);
  return isOutputOf(schema, sealed) ? sealed : parse(schema, value);
};

function isOutputOf(schema: z.ZodType, value: unknown): boolean {
  try {
    return z.safeEncode(schema, value).success;
  } catch {
    // A one-way transform has no schema for its output.
    return true;
  }
}

/** How a field gets its starting value. */
export interface Start {
  readonly value: unknown;
  /** Present if the schema has a default, which may differ from run to run. */
  readonly renew?: () => unknown;
}

/** The schema's default, else the first empty value that it accepts, else nothing. */
export function startOf(schema: z.ZodType): Start | undefined {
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
  return own && { value: own.value };
}
