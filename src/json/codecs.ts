// How each kind of option looks in JSON. What a value may be is for `build()` to say.
import { isPlainObject, type Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import type { JsonSchema } from "./data.js";
import type { Defects, Path } from "./defects.js";
import type { Names, Section } from "./names.js";

/** Where in a document a value is, with what it takes to look names up and to report defects. */
export interface Place {
  readonly names: Names;
  readonly defects: Defects;
  readonly path: Path;
}

export interface Dialect {
  readonly names: Names;
  /** Whether every key must be written, with `null` for one that is not wanted. */
  readonly strict: boolean;
}

export interface Codec {
  load(data: unknown, place: Place): unknown;
  dump(value: unknown, place: Place): unknown;
  /** Nothing if the registry has no name to offer for it. */
  schema(dialect: Dialect): JsonSchema | undefined;
}

export const within = (place: Place, key: string | number): Place => ({
  ...place,
  path: [...place.path, key],
});

/** Stands for a function that is not there, so that the rest can still be checked. */
export const MISSING = (): void => {};

export const plain = (schema: JsonSchema): Codec => ({
  load: (data) => data,
  dump: (value) => value,
  schema: () => schema,
});

/** A number, where JSON has none for "no limit". */
export const limit = (type: "integer" | "number", description: string): Codec => ({
  load: (data) => (data === "Infinity" ? Infinity : data),
  dump: (value) => (value === Infinity ? "Infinity" : value),
  schema: () => ({ anyOf: [{ type }, { type: "string", enum: ["Infinity"] }], description }),
});

export const named = (section: Section, description: string): Codec => ({
  load: (data, { names, path, defects }) => names.find(section, data, path, defects) ?? MISSING,
  dump: (value, { names, path, defects }) => names.nameOf(section, value, path, defects),
  schema: ({ names }) => {
    const all = names.in(section);
    return all.length > 0 ? { type: "string", enum: all, description } : undefined;
  },
});

/** A plain value, or the name of a function that gives one. */
export function orFunction(type: string, description: string): Codec {
  const code = named("functions", "A function that decides it.");
  return {
    load: (data, place) => (typeof data === "string" ? code.load(data, place) : data),
    dump: (value, place) => (typeof value === "function" ? code.dump(value, place) : value),
    schema: (dialect) => ({
      anyOf: [{ type }, code.schema(dialect)].filter(Boolean),
      description,
    }),
  };
}

export const listOf = (item: Codec, description: string): Codec => ({
  load(data, place) {
    if (Array.isArray(data))
      return Array.from(data, (each, at) => item.load(each, within(place, at)));
    place.defects.add(place.path, `expected a list, but got ${sketch(data)}.`);
    return [];
  },
  dump: (value, place) =>
    (value as unknown[]).map((each, at) => item.dump(each, within(place, at))),
  schema(dialect) {
    const items = item.schema(dialect);
    return items && { type: "array", items, description };
  },
});

/** A key that is `null` counts as left out. One that is unknown is passed on, to be refused. */
export function objectOf(codecs: Readonly<Record<string, Codec>>, needed: string[] = []): Codec {
  const convert = (way: "load" | "dump", given: Values, place: Place) => {
    const known = Object.keys(codecs).filter((key) => Object.hasOwn(given, key));
    const unknown = Object.keys(given).filter((key) => !Object.hasOwn(codecs, key));
    const converted = known
      .filter((key) => given[key] !== undefined && given[key] !== null)
      .map((key) => [key, codecs[key]![way](given[key], within(place, key))] as const);
    return Object.fromEntries([...converted, ...unknown.map((key) => [key, given[key]] as const)]);
  };
  return {
    load(data, place) {
      if (isPlainObject(data)) return convert("load", data, place);
      place.defects.add(place.path, `expected an object, but got ${sketch(data)}.`);
      return undefined;
    },
    dump: (value, place) => convert("dump", value as Values, place),
    schema(dialect) {
      const properties: Record<string, JsonSchema> = {};
      for (const [key, codec] of Object.entries(codecs)) {
        const schema = codec.schema(dialect);
        const isNeeded = needed.includes(key);
        if (!schema && isNeeded) return undefined;
        if (schema) properties[key] = dialect.strict && !isNeeded ? orNull(schema) : schema;
      }
      const required = dialect.strict ? Object.keys(properties) : needed;
      return { type: "object", properties, required, additionalProperties: false };
    },
  };
}

function orNull({ description, ...schema }: JsonSchema): JsonSchema {
  const forms = (schema.anyOf as JsonSchema[] | undefined) ?? [schema];
  return { anyOf: [...forms, { type: "null" }], ...(description !== undefined && { description }) };
}
