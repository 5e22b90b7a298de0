import type * as z from "zod/mini";
import { deepEqual } from "../shared/content.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import type { Rules } from "./field.js";
import { safeParse, type ZodSchema } from "./schema.js";
import { callbacksOf } from "./schema-parts.js";
import { seal } from "./seal.js";

type Definition = z.core.$ZodTypes["_zod"]["def"];

/** A field's earlier value, with the defaults that its schema has gained since. */
export function filledIn({ schema }: Rules, value: unknown): unknown {
  try {
    return schema ? withNewDefaults(schema, value) : value;
  } catch {
    // What was stored can be read after any change, even to a default that throws.
    return value;
  }
}

/**
 * A stored value with the defaults of the keys that it lacks, and otherwise as it is. Parsing it again
 * would run transforms twice, so this follows the schema down. It stops at what a transform has made.
 */
export function withNewDefaults(schema: ZodSchema, value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  const def = schema._zod.def as Definition;
  // A default is used as it is written, without the defaults of its keys.
  if (def.type === "default" && deepEqual(value, def.defaultValue)) return value;
  if ("innerType" in def) return withNewDefaults(def.innerType, value);
  if (Array.isArray(value) && def.type === "array") return inItems(value, () => def.element);
  if (Array.isArray(value) && def.type === "tuple")
    return inItems(value, (at) => def.items[at] ?? def.rest);
  if (isPlainObject(value) && def.type === "record") return inKeys(value, () => def.valueType);
  if (isPlainObject(value) && def.type === "object") return inObject(def, value);
  if (value instanceof Map && def.type === "map") {
    const pairs = [...(value as Map<unknown, unknown>)];
    const filled = pairs.map((pair) =>
      inItems(pair, (at) => (at === 0 ? def.keyType : def.valueType)),
    );
    const isSame = filled.every((pair, at) => pair === pairs[at]);
    return isSame ? value : seal(new Map(filled as [unknown, unknown][]));
  }
  if (value instanceof Set && def.type === "set") {
    const members = [...(value as Set<unknown>)];
    const filled = inItems(members, () => def.valueType);
    return filled === members ? value : seal(new Set(filled));
  }
  if (def.type === "lazy")
    return withNewDefaults((schema as z.core.$ZodLazy)._zod.innerType, value);
  if (def.type === "pipe") return withNewDefaults(def.out, value);
  if (def.type === "intersection")
    return withNewDefaults(def.right, withNewDefaults(def.left, value));
  const option = def.type === "union" && optionFor(def, value);
  return option ? withNewDefaults(option, value) : value;
}

type SchemaAt<Key> = (key: Key) => ZodSchema | null | undefined;

const inPart = (schema: ZodSchema | null | undefined, part: unknown): unknown =>
  schema ? withNewDefaults(schema, part) : part;

function inItems(list: readonly unknown[], schemaAt: SchemaAt<number>): readonly unknown[] {
  const items = Array.from(list, (item, at) => inPart(schemaAt(at), item));
  return items.every((item, at) => Object.is(item, list[at])) ? list : Object.freeze(items);
}

function inKeys(object: Values, schemaAt: SchemaAt<string>): Values {
  const pairs = Object.entries(object).map(
    ([key, part]) => [key, inPart(schemaAt(key), part)] as const,
  );
  const isSame = pairs.every(([key, part]) => Object.is(part, object[key]));
  return isSame ? object : Object.freeze(Object.fromEntries(pairs));
}

function inObject({ shape, catchall }: z.core.$ZodObjectDef, object: Values): Values {
  const kept = inKeys(object, (key) => (Object.hasOwn(shape, key) ? shape[key] : catchall));
  const gained = Object.entries(shape).flatMap(([key, schema]) => {
    if (Object.hasOwn(object, key) || !schema._zod.optin) return [];
    const { data } = safeParse(schema, undefined);
    return data === undefined ? [] : [[key, seal(data)] as const];
  });
  return gained.length === 0 ? kept : Object.freeze({ ...kept, ...Object.fromEntries(gained) });
}

/** The option that the value's tag names, or else the first that could have made the value. */
function optionFor(def: z.core.$ZodUnionDef, value: object): ZodSchema | undefined {
  const { discriminator } = def as Partial<z.core.$ZodDiscriminatedUnionDef>;
  if (discriminator === undefined) {
    const holders = def.options.filter(({ _zod }) => !_zod.values && !SCALARS.has(_zod.def.type));
    return holders.length === 1 ? holders[0] : holders.find((option) => mayHaveMade(option, value));
  }
  const tag = (value as Values)[discriminator] as string;
  return def.options.find(({ _zod }) => _zod.propValues?.[discriminator]?.has(tag));
}

/** An option that would strip a key of the value has not made it. */
function mayHaveMade(option: ZodSchema, value: unknown): boolean {
  if (callbacksOf(option) !== "rewrite") {
    const { success, data } = safeParse(option, value);
    return success && deepEqual(data, withNewDefaults(option, value));
  }
  // No transform may run on its own output, so such an option is judged by its parts.
  const def = option._zod.def as Definition;
  if ("innerType" in def) return value == null || mayHaveMade(def.innerType, value);
  if (def.type === "union") return def.options.some((inner) => mayHaveMade(inner, value));
  if (def.type === "array")
    return Array.isArray(value) && value.every((item) => mayHaveMade(def.element, item));
  if (def.type !== "object") return true;
  return (
    isPlainObject(value) &&
    Object.keys(value).every((key) => def.catchall ?? Object.hasOwn(def.shape, key)) &&
    Object.entries(def.shape).every(([key, part]) =>
      Object.hasOwn(value, key) ? mayHaveMade(part, value[key]) : part._zod.optin,
    )
  );
}

const SCALARS = new Set(["string", "number", "boolean", "bigint", "date"]);
