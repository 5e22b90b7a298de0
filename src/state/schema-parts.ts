import * as z from "zod/mini";
import type { ZodSchema } from "./schema.js";

/** What is read here of the definitions of zod's schemas and checks. Each kind has only a few keys. */
export interface Definition {
  readonly type?: string;
  readonly check?: string;
  readonly checks?: readonly ZodSchema[];
  readonly options?: readonly ZodSchema[];
  readonly shape?: Readonly<Record<string, ZodSchema>>;
  readonly innerType?: ZodSchema;
  readonly element?: ZodSchema;
  readonly keyType?: ZodSchema;
  readonly valueType?: ZodSchema;
  readonly [key: string]: unknown;
}

export const defOf = (schema: ZodSchema): Definition => schema._zod.def as unknown as Definition;

const innerOf = (schema: ZodSchema): ZodSchema | undefined =>
  defOf(schema).innerType ?? (schema as z.core.$ZodLazy)._zod.innerType;

const CHILDREN =
  "checks options items rest element keyType valueType catchall left right in out schema".split(
    " ",
  );

/** A function that makes a recursive schema makes new parts without end. */
const MOST_PARTS = 1000;

/** The most that a schema's callbacks can do to a value. */
type Callbacks = "none" | "judge" | "rewrite";

function findCallbacks(schema: ZodSchema): Callbacks {
  const parts = new Set([schema]);
  let found: Callbacks = "none";
  for (const part of parts) {
    const def = defOf(part);
    if (def.transform || def.tx || def.catchValue || parts.size > MOST_PARTS) return "rewrite";
    if (def.check === "custom" || def.fn) found = "judge";
    const children = CHILDREN.flatMap((key) => def[key] as ZodSchema | undefined);
    for (const child of [innerOf(part), ...children, ...Object.values(def.shape ?? {})]) {
      if (child?._zod) parts.add(child);
    }
  }
  return found;
}

const callbacks = new WeakMap<ZodSchema, Callbacks>();

export function callbacksOf(schema: ZodSchema): Callbacks {
  if (!callbacks.has(schema)) callbacks.set(schema, findCallbacks(schema));
  return callbacks.get(schema)!;
}

/** Whether no refinement, transform or other callback has a say in what `schema` gives. */
export const isPure = (schema: ZodSchema): boolean => callbacksOf(schema) === "none";

const WRAPPER = /^(optional|nonoptional|nullable|default|prefault|readonly|lazy)$/;
const PRIMITIVE = /^(string|number|boolean|null|undefined|literal|enum)$/;

/** The schema to which wrappers and unions hand a list or an object, if they do nothing else. */
export function unwrap(schema: ZodSchema, isList: boolean): ZodSchema {
  const { type, checks, options } = defOf(schema);
  if (checks?.length) return schema;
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
const MOST_SHELLS = 32;

const shells = new WeakMap<ZodSchema, Map<string, ZodSchema>>();

/** A list's or a record's schema that takes any items, or an object's that takes anything at `keys`. */
export function shellOf(schema: ZodSchema, keys: readonly string[] = []): ZodSchema | undefined {
  if (!shells.has(schema)) shells.set(schema, new Map());
  const known = shells.get(schema)!;
  const id = JSON.stringify(keys);
  if (!known.has(id) && known.size < MOST_SHELLS) {
    const def = defOf(schema);
    const any = z.unknown();
    const parts = def.shape
      ? { shape: { ...def.shape, ...Object.fromEntries(keys.map((key) => [key, any])) } }
      : { [def.element ? "element" : "valueType"]: any };
    known.set(id, z.clone(schema, { ...schema._zod.def, ...parts }));
  }
  return known.get(id);
}
