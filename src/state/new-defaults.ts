import { deepEqual } from "../shared/content.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import type { Rules } from "./field.js";
import { safeParse, type ZodSchema } from "./schema.js";
import { seal } from "./seal.js";
import {
  defaultOf,
  isOptional,
  layoutOf,
  mayTransform,
  optionsFor,
  type Layout,
} from "./zod-internals.js";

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
  // A default is used as it is written, without the defaults of its keys.
  const fallback = defaultOf(schema);
  if (fallback !== undefined && deepEqual(value, fallback)) return value;

  const layout = layoutOf(schema);
  switch (layout.kind) {
    case "wrapper":
      return withNewDefaults(layout.inner, value);
    case "list":
      return Array.isArray(value) ? inItems(value, () => layout.item) : value;
    case "tuple":
      return Array.isArray(value) ? inItems(value, (at) => layout.items[at] ?? layout.rest) : value;
    case "record":
      return isPlainObject(value) ? inKeys(value, () => layout.value) : value;
    case "object":
      return isPlainObject(value) ? inObject(value, layout) : value;
    case "map":
      return value instanceof Map ? inMap(value, [layout.key, layout.value]) : value;
    case "set":
      return value instanceof Set ? inSet(value, layout.item) : value;
    case "pipe":
      return withNewDefaults(layout.output, value);
    case "intersection":
      return withNewDefaults(layout.right, withNewDefaults(layout.left, value));
    case "union":
      return inPart(optionFor(schema, value), value);
    case "leaf":
      return value;
  }
}

type SchemaAt<Key> = (key: Key) => ZodSchema | undefined;

const inPart = (schema: ZodSchema | undefined, part: unknown): unknown =>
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

function inMap(map: Map<unknown, unknown>, pairSchemas: readonly ZodSchema[]): unknown {
  const pairs = [...map];
  const filled = pairs.map((pair) => inItems(pair, (at) => pairSchemas[at]));
  const isSame = filled.every((pair, at) => pair === pairs[at]);
  return isSame ? map : seal(new Map(filled as [unknown, unknown][]));
}

function inSet(set: Set<unknown>, schema: ZodSchema): unknown {
  const members = [...set];
  const filled = inItems(members, () => schema);
  return filled === members ? set : seal(new Set(filled));
}

function inObject(object: Values, { shape, rest }: Extract<Layout, { kind: "object" }>): Values {
  const kept = inKeys(object, (key) => (Object.hasOwn(shape, key) ? shape[key] : rest));
  const gained = Object.entries(shape).flatMap(([key, schema]) => {
    if (Object.hasOwn(object, key) || !isOptional(schema)) return [];
    const { data } = safeParse(schema, undefined);
    return data === undefined ? [] : [[key, seal(data)] as const];
  });
  return gained.length === 0 ? kept : Object.freeze({ ...kept, ...Object.fromEntries(gained) });
}

/** The option that the value's tag names, or else the first that could have made the value. */
function optionFor(union: ZodSchema, value: object): ZodSchema | undefined {
  const options = optionsFor(union, value);
  return options.length === 1 ? options[0] : options.find((option) => mayHaveMade(option, value));
}

/** An option that would strip a key of the value has not made it. */
function mayHaveMade(option: ZodSchema, value: unknown): boolean {
  if (!mayTransform(option)) {
    const { success, data } = safeParse(option, value);
    return success && deepEqual(data, withNewDefaults(option, value));
  }
  // No transform may run on its own output, so such an option is judged by its parts.
  const layout = layoutOf(option);
  if (layout.kind === "wrapper") return value == null || mayHaveMade(layout.inner, value);
  if (layout.kind === "union") return layout.options.some((inner) => mayHaveMade(inner, value));
  if (layout.kind === "list")
    return Array.isArray(value) && value.every((item) => mayHaveMade(layout.item, item));
  if (layout.kind !== "object") return true;
  return (
    isPlainObject(value) &&
    Object.keys(value).every((key) => layout.rest ?? Object.hasOwn(layout.shape, key)) &&
    Object.entries(layout.shape).every(([key, part]) =>
      Object.hasOwn(value, key) ? mayHaveMade(part, value[key]) : isOptional(part),
    )
  );
}
