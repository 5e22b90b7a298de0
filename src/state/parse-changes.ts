// Checks only what a write has changed. Three values go down the schema together: `raw` is what was
// written, `sealed` is its frozen equal, and `passed` has the earlier parts that the schema accepted.
import { deepEqual } from "../shared/content.js";
import { BadWrite } from "./bad-write.js";
import { parseFresh } from "./parse-fresh.js";
import { notePassed, passedParts } from "./passed.js";
import { check, type ZodSchema } from "./schema.js";
import { copyOf, isContainer, itemsOf, seal, sealForeign, type Container } from "./seal.js";
import { commonParts, hasSymbols, share } from "./share.js";
import {
  hasChecks,
  isPure,
  keysOfRecord,
  layoutOf,
  mayTransform,
  overwrites,
  shellOf,
  unwrap,
} from "./zod-internals.js";

/** Whether `schema` is known to accept this very value, and to leave it as it is. */
export const hasPassed = (schema: ZodSchema, value: unknown): boolean =>
  isContainer(value) && passedParts(schema, value) === value && isPure(schema);

/**
 * Gives what `parse` gives, for a value that takes the place of `before`. What is unchanged keeps
 * its identity, and is checked again only where a callback of the schema might now decide otherwise.
 */
export function parseChanges(schema: ZodSchema, raw: unknown, before: unknown): unknown {
  if (!isContainer(raw)) return seal(check(schema, raw));
  const passed = passedParts(schema, before);
  const fresh = passed ? undefined : parseFresh(schema, raw);
  if (fresh) {
    notePassed(schema, fresh, fresh);
    return fresh;
  }
  const sealed = sealForeign(raw, before);
  let output: unknown;
  try {
    output = parsePart(schema, raw, sealed, passed);
  } catch (error) {
    if (!passed) throw error;
    // Only the whole schema knows all that is wrong, and in which order.
    output = parsePart(schema, raw, sealed, undefined);
  }
  const value = seal(output, sealed);
  if (isContainer(value)) notePassed(schema, value, commonParts(value, sealed));
  return value;
}

/**
 * An earlier run's value, sealed, if `schema` accepts it and leaves it as it is. Of what has passed
 * before, only refinements are asked again. A schema that may transform a value is not tried.
 */
export function unchangedBy(schema: ZodSchema | undefined, value: unknown): unknown {
  if (!schema || !isContainer(value) || mayTransform(schema)) return undefined;
  const passed = passedParts(schema, value);
  try {
    const sealed = seal(value, passed);
    if (parsePart(schema, sealed, sealed, passed) !== sealed) return undefined;
    notePassed(schema, sealed, sealed);
    return sealed;
  } catch {
    // The caller's own check says what is wrong.
    return undefined;
  }
}

/** Parses the items of `raw` that are in none of the `earlier` lists, and keeps the others. */
export function parseNewItems<T>(
  raw: readonly unknown[],
  earlier: readonly (readonly T[])[],
  parseItem: (item: unknown) => T,
): T[] {
  const [first = []] = earlier;
  const isKnown = itemsOf(earlier.length > 1 ? earlier.flat() : first);
  return BadWrite.mapItems(raw, (item, at) =>
    (at < first.length && item === first[at]) || isKnown(item) ? (item as T) : parseItem(item),
  );
}

/** Gives `sealed`, the frozen equal of `raw`, if `schema` leaves it as it is. */
function parsePart(schema: ZodSchema, raw: unknown, sealed: unknown, passed: unknown): unknown {
  if (passed !== undefined && Object.is(sealed, passed) && isPure(schema)) return sealed;
  if (isContainer(sealed) && isContainer(passed)) {
    const inner = unwrap(schema, Array.isArray(sealed));
    const output = parseChildren(inner, raw as Container, sealed, passed);
    if (output) return output;
  }
  return share(check(schema, raw), sealed);
}

/** Gives nothing if the schema cannot be taken apart. */
function parseChildren(schema: ZodSchema, raw: Container, sealed: Container, passed: Container) {
  const isList = Array.isArray(sealed);
  // An `overwrite` may move the children, so their places say nothing of what has passed.
  if (isList !== Array.isArray(passed) || overwrites(schema)) return undefined;
  const layout = layoutOf(schema);
  if (layout.kind === "object" && !isList)
    return parseShape(schema, layout.shape, raw, sealed, passed);

  let output: unknown;
  if (layout.kind === "list" && isList && isPure(layout.item)) {
    output = parseItems(layout.item, raw, sealed, passed as unknown as unknown[]);
  } else if (layout.kind === "record" && !isList && isPure(layout.key) && isPure(layout.value)) {
    output = parseEntries(schema, layout, raw, sealed, passed);
  }
  return output && hasChecks(schema) ? share(check(shellOf(schema)!, output), sealed) : output;
}

function parseShape(
  schema: ZodSchema,
  shape: Readonly<Record<string, ZodSchema>>,
  raw: Container,
  sealed: Container,
  passed: Container,
) {
  const keys = Object.keys(shape).filter(
    (key) => isContainer(sealed[key]) && isContainer(passed[key]),
  );
  const shell = keys.length > 0 && shellOf(schema, keys);
  if (!shell) return undefined;
  const input = { ...raw };
  for (const key of keys) input[key] = parsePart(shape[key]!, raw[key], sealed[key], passed[key]);
  return share(check(shell, input), sealed);
}

function parseItems(schema: ZodSchema, raw: Container, sealed: unknown[], passed: unknown[]) {
  const hasMoved = itemsOf(passed);
  // A copy is much quicker to read than a frozen list.
  const items = [...sealed];
  const earlier = [...passed];
  let changed = false;
  for (let at = 0; at < items.length; at++) {
    const item = items[at];
    if (item !== undefined && item === earlier[at]) continue;
    if (item === raw[at] && item !== undefined && hasMoved(item)) continue;
    items[at] = parsePart(schema, raw[at], item, earlier[at]);
    changed ||= !Object.is(items[at], item);
  }
  return changed ? items : sealed;
}

function parseEntries(
  record: ZodSchema,
  parts: { readonly key: ZodSchema; readonly value: ZodSchema },
  raw: Container,
  sealed: Container,
  passed: Container,
) {
  if (!hasIndependentEntries(record, sealed, passed)) return undefined;
  let copy: Container | undefined;
  for (const key of Object.keys(sealed)) {
    const entry = sealed[key];
    if (entry !== undefined && entry === passed[key]) continue;
    // zod has rules of its own for keys such as "__proto__" and "constructor".
    if (key in {}) return undefined;
    if (passed[key] === undefined && !keepsKey(record, parts.key, key)) return undefined;
    const output = parsePart(parts.value, raw[key], entry, passed[key]);
    if (Object.is(output, entry)) continue;
    copy ??= copyOf(sealed);
    copy[key] = output;
  }
  return copy ?? sealed;
}

/** Whether each entry of a record can be checked by itself. An enum's keys must be those that passed. */
function hasIndependentEntries(record: ZodSchema, sealed: Container, passed: Container): boolean {
  const keys = keysOfRecord(record);
  if (keys === "loose" || hasSymbols(sealed)) return false;
  return keys !== "fixed" || deepEqual(Object.keys(sealed), Object.keys(passed));
}

/** zod may respell a number's key, as it does "01". */
function keepsKey(record: ZodSchema, keySchema: ZodSchema, key: string): boolean {
  if (keysOfRecord(record) === "string") return check(keySchema, key) === key;
  return key in (check(shellOf(record)!, { [key]: null }) as object);
}
