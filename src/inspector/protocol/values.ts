// What several of the page's views have in common.
import type { RunRecord } from "../../durable/store/store.js";
import type { GraphDescription } from "../../plan/description.js";
import type { FieldKind } from "../../state/field.js";

export type Json = null | boolean | number | string | readonly Json[] | JsonObject;
export interface JsonObject {
  readonly [key: string]: Json;
}

/** The parts of a JSON Schema that a form reads. */
export interface Schema {
  readonly type?: string;
  readonly enum?: readonly Json[];
  readonly default?: Json;
  readonly description?: string;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
}

export interface Fault {
  readonly message: string;
  readonly code?: string | undefined;
  readonly stack?: string | undefined;
  readonly cause?: Fault | undefined;
}

/** A graph's topology, and its picture as SVG. */
export interface Drawing {
  readonly description: GraphDescription;
  readonly svg: string;
}

export interface StateField {
  readonly name: string;
  readonly kind: FieldKind;
  readonly isRequired: boolean;
  /** Of a write to it. */
  readonly schema: Schema;
}

export type Labels = Readonly<Record<string, string>>;

export type RunRow = Omit<RunRecord, "token">;

/** What models have reported. `cached` is part of `input`. */
export interface Tokens {
  readonly calls: number;
  readonly input: number;
  readonly output: number;
  readonly cached: number;
}

export interface StateView {
  readonly state: JsonObject;
  /** True if it is folded from the writes, for want of the graph's reducers and merges. */
  readonly isFolded: boolean;
}
