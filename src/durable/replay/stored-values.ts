// Stored values as today's fields take them.
import { GraphError } from "../../shared/graph-error.js";
import { deepEqual } from "../../shared/content.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { BadWrite } from "../../state/bad-write.js";
import { sameStored } from "../format/compare.js";
import type { Shape, Slot } from "../../state/define-state.js";
import { isDirective } from "../../state/directives.js";
import { accumulates, type Author, type Rules } from "../../state/field.js";
import { filledIn } from "../../state/new-defaults.js";
import { unchangedBy } from "../../state/parse-changes.js";
import { isContainer } from "../../state/seal.js";
import type { Write } from "../../state/write.js";

/** The value with the defaults that its schema has gained. Throws if the schema now refuses it. */
export function adoptStored(rules: Rules, stored: unknown, author: Author): unknown {
  if (sameStored(stored, rules.start?.value)) return stored;
  const value = filledIn(rules, stored);
  try {
    return rules.adopt(value, author);
  } catch (error) {
    const filled = withOwnDefaults(rules, value, author, error);
    if (filled === undefined) throw error;
    return filled;
  }
}

/** A schema does not check its own defaults, so it may refuse parts of a value that it has made. */
function withOwnDefaults(rules: Rules, value: unknown, author: Author, refusal: unknown): unknown {
  const { issues = [] } = ((refusal as Error).cause ?? {}) as {
    issues?: { path: PropertyKey[] }[];
  };
  const paths = issues.map(({ path }) => path);
  try {
    const filled = paths.length > 0 ? rules.adopt(without(value, paths), author) : undefined;
    return paths.every((path) => deepEqual(partAt(filled, path), partAt(value, path)))
      ? filled
      : undefined;
  } catch {
    return undefined;
  }
}

const partAt = (value: unknown, path: readonly PropertyKey[]): unknown =>
  path.reduce((part, key) => (isContainer(part) ? part[key] : undefined), value);

function without(value: unknown, paths: readonly (readonly PropertyKey[])[]): unknown {
  if (!isContainer(value) || paths.some((path) => path.length === 0)) return undefined;
  const byKey = new Map<PropertyKey, (readonly PropertyKey[])[]>();
  for (const [key, ...rest] of paths) {
    if (!byKey.has(key!)) byKey.set(key!, []);
    byKey.get(key!)!.push(rest);
  }
  const copy = (Array.isArray(value) ? [...value] : { ...value }) as Record<PropertyKey, unknown>;
  for (const [key, inner] of byKey) copy[key] = without(copy[key], inner);
  return copy;
}

const formOf = (value: unknown): string => (Array.isArray(value) ? "list" : typeof value);

/** What a `sum` or a `reducer` makes is checked by no schema, so only its type can be checked. */
function mayHaveFolded({ kind, start }: Rules, value: unknown): boolean {
  if (kind === "sum") return typeof value === "number";
  return (
    kind === "reducer" &&
    (value == null || start?.value == null || formOf(value) === formOf(start.value))
  );
}

/** Whether a delta, or its checked writes, give a field a whole new value. */
export type Replaces = (slot: Slot) => boolean;

export const replacedByDelta =
  (delta: unknown): Replaces =>
  ({ name, rules }) => {
    const write = isPlainObject(delta) ? delta[name] : undefined;
    return isDirective(write)
      ? write.directive === "replace"
      : write !== undefined && !accumulates(rules);
  };

export const replacedByWrites =
  (writes: readonly Write[]): Replaces =>
  ({ name, rules }) =>
    writes.some(
      (write) => write.name === name && (write.kind === "replace" || !accumulates(rules)),
    );

/** The values that a run starts from. A thread may hold fields of other graphs, which are left alone. */
export function seedsFrom(shape: Shape, base: Values, author: Author, replaces: Replaces): Values {
  const seeds: Record<string, unknown> = {};
  for (const slot of shape.slots) {
    const { name, rules } = slot;
    const value = Object.hasOwn(base, name) ? base[name] : undefined;
    try {
      if (value !== undefined)
        seeds[name] = unchangedBy(rules.schema, value) ?? adoptStored(rules, value, author);
    } catch (cause) {
      if (mayHaveFolded(rules, value)) seeds[name] = filledIn(rules, value);
      else if (!replaces(slot)) throw refused(slot, cause);
    }
  }
  return seeds;
}

function refused({ name, rules }: Slot, cause: unknown): GraphError {
  const repair = accumulates(rules) ? "replace(value)" : "value";
  return new GraphError(
    "GRAPH_MISMATCH",
    `The graph's schema refuses the stored field ${quote(name)} that the run starts from ` +
      `(${BadWrite.under(name, cause).message}) To repair a thread, give { ${name}: ${repair} } as ` +
      "the input of its next run, or to its update().",
    { cause },
  );
}

/** A state that was stored whole, with the fields and defaults that the graph has gained since. */
export function finalState(shape: Shape, state: Values): Values {
  const filled = { ...shape.start, ...state };
  for (const { name, rules } of shape.slots) {
    if (Object.hasOwn(state, name)) filled[name] = filledIn(rules, state[name]);
  }
  return Object.freeze(filled);
}
