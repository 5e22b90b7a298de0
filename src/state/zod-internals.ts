// The only file that reads `_zod`, the inside of a schema. Others ask it what a schema is made of,
// so that a write can be checked part by part, and a stored value can gain new defaults.
import * as z from "zod/mini";

type Schema = z.core.$ZodType;
type Shape = Readonly<Record<string, Schema>>;

/** The keys that are read of any definition, a check's too. Each kind has only a few of them. */
interface Definition {
  readonly type?: string;
  readonly checks?: readonly Schema[];
  readonly options?: readonly Schema[];
  readonly shape?: Shape;
  readonly innerType?: Schema;
  readonly keyType?: Schema;
  readonly [key: string]: unknown;
}

const defOf = (schema: Schema): Definition => schema._zod.def as unknown as Definition;

const innerOf = (schema: Schema): Schema | undefined =>
  defOf(schema).innerType ?? (schema as z.core.$ZodLazy)._zod.innerType;

export const isSchema = (value: unknown): value is Schema =>
  typeof value === "object" && value !== null && "_zod" in value;

/** Whether an object may lack a key with this schema. */
export const isOptional = (schema: Schema): boolean => schema._zod.optin !== undefined;

/** What `.default()` was given, if that is the schema's outermost layer. */
export const defaultOf = (schema: Schema): unknown =>
  defOf(schema).type === "default" ? defOf(schema).defaultValue : undefined;

export const hasChecks = (schema: Schema): boolean => !!defOf(schema).checks?.length;

/** Whether one of the schema's own checks is an `overwrite`, such as `trim`. */
export const overwrites = (schema: Schema): boolean =>
  defOf(schema).checks?.some((check) => defOf(check).tx) ?? false;

/** The schemas that a schema is made of. `rest` is for the items or keys that it does not list. */
export type Layout =
  | { readonly kind: "wrapper"; readonly inner: Schema }
  | { readonly kind: "list" | "set"; readonly item: Schema }
  | { readonly kind: "tuple"; readonly items: readonly Schema[]; readonly rest: Schema | undefined }
  | { readonly kind: "object"; readonly shape: Shape; readonly rest: Schema | undefined }
  | { readonly kind: "record" | "map"; readonly key: Schema; readonly value: Schema }
  | { readonly kind: "pipe"; readonly output: Schema }
  | { readonly kind: "intersection"; readonly left: Schema; readonly right: Schema }
  | { readonly kind: "union"; readonly options: readonly Schema[] }
  | { readonly kind: "leaf" };

export function layoutOf(schema: Schema): Layout {
  const inner = innerOf(schema);
  if (inner) return { kind: "wrapper", inner };
  const { def } = (schema as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case "array":
      return { kind: "list", item: def.element };
    case "set":
      return { kind: "set", item: def.valueType };
    case "tuple":
      return { kind: "tuple", items: def.items, rest: def.rest ?? undefined };
    case "object":
      return { kind: "object", shape: def.shape, rest: def.catchall };
    case "record":
    case "map":
      return { kind: def.type, key: def.keyType, value: def.valueType };
    case "pipe":
      return { kind: "pipe", output: def.out };
    case "intersection":
      return { kind: "intersection", left: def.left, right: def.right };
    case "union":
      return { kind: "union", options: def.options };
    default:
      return { kind: "leaf" };
  }
}

/** `fixed` keys are those of an enum or a literal. A `loose` record lets unknown keys through. */
export function keysOfRecord(record: Schema): "string" | "number" | "fixed" | "loose" {
  const { keyType, mode } = defOf(record);
  if (mode === "loose") return "loose";
  const { type } = defOf(keyType!);
  return type === "string" || type === "number" ? type : "fixed";
}

const SCALAR = /^(string|number|boolean|bigint|date)$/;

/** The options of a union that may have made this list or object: by its tag, if the union has one. */
export function optionsFor(union: Schema, value: object): readonly Schema[] {
  const { options, discriminator } = defOf(union);
  if (typeof discriminator !== "string") {
    return options!.filter(({ _zod }) => !_zod.values && !SCALAR.test(_zod.def.type));
  }
  const tag = (value as Record<string, string>)[discriminator];
  const tagged = options!.find(({ _zod }) => _zod.propValues?.[discriminator]?.has(tag));
  return tagged ? [tagged] : [];
}

/** The keys of a definition that may hold schemas or checks, besides `innerType` and `shape`. */
const CHILDREN =
  "checks options items rest element keyType valueType catchall left right in out schema";

/** A function that makes a recursive schema makes new parts without end. */
const MAX_PARTS = 1000;

/** The most that a schema's callbacks can do to a value. */
type Callbacks = "none" | "refine" | "transform";

function findCallbacks(schema: Schema): Callbacks {
  const childKeys = CHILDREN.split(" ");
  const parts = new Set([schema]);
  let found: Callbacks = "none";
  for (const part of parts) {
    const def = defOf(part);
    if (def.transform || def.tx || def.catchValue || parts.size > MAX_PARTS) return "transform";
    if (def.check === "custom" || def.fn) found = "refine";
    const children = childKeys.flatMap((key) => def[key]);
    for (const child of [innerOf(part), ...children, ...Object.values(def.shape ?? {})]) {
      if (isSchema(child)) parts.add(child);
    }
  }
  return found;
}

const knownCallbacks = new WeakMap<Schema, Callbacks>();

function callbacksOf(schema: Schema): Callbacks {
  if (!knownCallbacks.has(schema)) knownCallbacks.set(schema, findCallbacks(schema));
  return knownCallbacks.get(schema)!;
}

/** Whether no refinement, transform or other callback has a say in what `schema` gives. */
export const isPure = (schema: Schema): boolean => callbacksOf(schema) === "none";

export const mayTransform = (schema: Schema): boolean => callbacksOf(schema) === "transform";

/** A pipe into another type cannot be run backwards, so its output cannot be checked. */
export function hasOneWayPipe(part: unknown, seen = new Set<unknown>()): boolean {
  if (typeof part !== "object" || part === null || seen.has(part)) return false;
  seen.add(part);
  const def = (part as Partial<Schema>)._zod?.def;
  if (def?.type === "pipe" && !("reverseTransform" in def)) {
    const { in: first, out: last } = def as z.core.$ZodPipeDef;
    if (defOf(first).type !== defOf(last).type) return true;
  }
  return Object.values(def ?? part).some((inner) => hasOneWayPipe(inner, seen));
}

const WRAPPER = /^(optional|nonoptional|nullable|default|prefault|readonly|lazy)$/;
const PRIMITIVE = /^(string|number|boolean|null|undefined|literal|enum)$/;

/** The schema to which wrappers and unions hand a list or an object, if they do nothing else. */
export function unwrap(schema: Schema, isList: boolean): Schema {
  if (hasChecks(schema)) return schema;
  const { type, options } = defOf(schema);
  if (WRAPPER.test(type!)) return unwrap(innerOf(schema)!, isList);
  const able = options?.filter((option) => mayAccept(defOf(option), isList));
  return able?.length === 1 ? unwrap(able[0]!, isList) : schema;
}

function mayAccept({ type, coerce }: Definition, isList: boolean): boolean {
  if (type === "array") return isList;
  if (type === "object" || type === "record") return !isList;
  return coerce === true || !PRIMITIVE.test(type!);
}

/** Each set of keys needs a shell of its own, and an object with optional keys has many sets. */
const MAX_SHELLS = 32;

const shells = new WeakMap<Schema, Map<string, Schema>>();

/**
 * A schema without the checks of its children: a list's or a record's that takes any items, or an
 * object's that takes anything at `keys`. Nothing if the schema has too many shells already.
 */
export function shellOf(schema: Schema, keys: readonly string[] = []): Schema | undefined {
  if (!shells.has(schema)) shells.set(schema, new Map());
  const known = shells.get(schema)!;
  const id = JSON.stringify(keys);
  if (!known.has(id) && known.size < MAX_SHELLS) {
    const def = defOf(schema);
    const any = z.unknown();
    const parts = def.shape
      ? { shape: { ...def.shape, ...Object.fromEntries(keys.map((key) => [key, any])) } }
      : { [def.element ? "element" : "valueType"]: any };
    known.set(id, z.clone(schema, { ...schema._zod.def, ...parts }));
  }
  return known.get(id);
}
