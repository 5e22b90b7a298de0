import { GraphError } from "../shared/graph-error.js";
import { anId } from "../shared/ids.js";
import { quote, sketch } from "../shared/wording.js";
import {
  defineState,
  type DeltaOf,
  type FieldSpecs,
  type Shape,
  type StateDefinition,
  type StateOf,
} from "./define-state.js";

/** A registered symbol, so that a memory of the CommonJS build works with the ESM engine. */
const SHAPE = Symbol.for("rxfabric.memory");
const LATEST_SHAPES = Symbol.for("rxfabric.memory-shapes");

/**
 * By name, the fields of the latest `defineMemory` in this process that has a `reducer`. A write that
 * is read back from a journal has only its memory's name, and its reducer must still check it.
 */
export function latestShapes(): Map<string, Shape> {
  const holder = globalThis as { [LATEST_SHAPES]?: Map<string, Shape> };
  holder[LATEST_SHAPES] ??= new Map();
  return holder[LATEST_SHAPES];
}

/** The name and the fields of a memory, as `defineMemory` gives them. */
export interface MemoryDefinition<State = unknown, Delta = unknown> extends StateDefinition<
  State,
  Delta
> {
  readonly name: string;
}

/** Names one memory: a definition's, for one key. */
export interface MemoryRef {
  readonly name: string;
  readonly key: string;
  readonly shape: Shape;
}

type Fields<Specs extends FieldSpecs> = ReturnType<typeof defineState<Specs>>;

/**
 * Declares a state that all runs and graphs in a store share, one for each key. It is stored under
 * its name, and its fields are those of `defineState`.
 *
 * @example
 * const profile = defineMemory("profile", { facts: append(z.string()), spent: sum() });
 */
export function defineMemory<Specs extends FieldSpecs>(
  name: string,
  fields: Specs,
): MemoryDefinition<StateOf<Fields<Specs>>, DeltaOf<Fields<Specs>>> {
  if (!anId.accepts(name)) throw invalid(`its name must be ${anId.wants}, but is ${sketch(name)}.`);
  const shape = defineState(fields) as Shape;
  const [local] = shape.locals;
  if (local) throw invalid(`field ${quote(local.name)} is local(), and a memory has no items.`);
  const [required] = shape.required;
  if (required) {
    const advice = "Give its schema .default(value) or .optional().";
    throw invalid(`field ${quote(required.name)} has no value before its first write. ${advice}`);
  }
  const hasReducer = [...shape.byName.values()].some(({ rules }) => rules.kind === "reducer");
  if (hasReducer) latestShapes().set(name, shape);
  return Object.freeze({ name, [SHAPE]: shape });
}

/** Checks the arguments of `method`. `refuse` makes the caller's kind of error from a message. */
export function memoryRef(
  method: string,
  memory: unknown,
  key: unknown,
  refuse: (why: string) => Error,
): MemoryRef {
  const { name, [SHAPE]: shape } = Object(memory) as { name: string; [SHAPE]?: Shape };
  if (!shape) {
    throw refuse(`${method}() takes the result of defineMemory(), but got ${sketch(memory)}.`);
  }
  if (anId.accepts(key)) return { name, key: key as string, shape };
  throw refuse(`${method}() takes a key, which is ${anId.wants}, but got ${sketch(key)}.`);
}

/** A key for Maps, which no other memory has. */
export const memoryId = ({ name, key }: Omit<MemoryRef, "shape">): string => `${name}\0${key}`;

export const memoryText = ({ name, key }: Omit<MemoryRef, "shape">): string =>
  `the memory ${quote(name)} of ${quote(key)}`;

const invalid = (why: string) => new GraphError("INVALID_GRAPH", `defineMemory(): ${why}`);
