import type { Start, ZodSchema } from "./schema.js";

export type FieldKind = "overwrite" | "local" | "messages" | "append" | "sum" | "reducer";

/** Who makes a write, and where its messages get their ids. */
export interface Author {
  /** Null for the input, a filter or a merge strategy. */
  readonly node: string | null;
  newId(): string;
}

/**
 * What is written to a field. An `update` goes through its reducer. The other kinds hold a whole
 * value: a `replace` covers the writes before it, a `copy` is a filter's version of the messages and
 * covers nothing, and a `seed` is the value that a run began with.
 */
export interface FieldWrite {
  readonly kind: "update" | "replace" | "copy" | "seed";
  readonly value: unknown;
}

/** How one kind of field checks, folds and merges its writes. Updates are plain, sealed data. */
export abstract class Rules<Value = unknown, Update = unknown> {
  abstract readonly kind: FieldKind;
  /** Absent if the input must give the field. */
  abstract readonly start: Start | undefined;
  /** The schemas of a whole value and of an update, unless the kind has rules of its own. */
  declare readonly schema?: ZodSchema;
  declare readonly updateSchema?: ZodSchema;
  /** The user's functions by which it folds and combines, if it is a `reducer`. */
  declare readonly recipes?: readonly unknown[];

  abstract parseUpdate(raw: unknown, author: Author, current: Value): Update;
  /** Checks a whole value from a `replace`, a filter or a merge strategy, which saw `earlier`. */
  abstract parseValue(raw: unknown, author: Author, earlier?: readonly Value[]): Value;
  /** Checks a whole value from an earlier run. */
  abstract adopt(raw: unknown, author: Author): Value;
  abstract apply(value: Value, update: Update): Value;
  /** Joins two values, neither of which has seen the other. */
  abstract combine(value: Value, other: Value): Value;

  /** Checks a write that another schema has parsed: this field's schema must be able to give it too. */
  vet(_write: FieldWrite): void {}

  /** One update with the effect of several, where the kind has one. */
  fuse?(updates: readonly Update[]): Update;

  /** Folds in another branch's updates. */
  absorb(value: Value, updates: readonly Update[]): Value {
    if (this.fuse) return this.apply(value, this.fuse(updates));
    return updates.reduce<Value>((sofar, update) => this.apply(sofar, update), value);
  }

  /** Folds in the value that the run began with, on a branch that had dropped it. */
  restore(value: Value, seed: Value): Value {
    return this.combine(value, seed);
  }
}

/** Overwritten and local fields keep one write; the other kinds fold them all. */
export const accumulates = ({ kind }: Rules): boolean => kind !== "overwrite" && kind !== "local";

/** One field of a state, for `defineState`: it holds a `Value` and takes an `Update` as a write. */
export interface Field<Value = unknown, Update = unknown, Whole = Value> {
  /** For the compiler only. */
  readonly "~types"?: { readonly value: Value; readonly update: Update; readonly whole: Whole };
  readonly kind: FieldKind;
}
