// What entries of several types share.
import type { GraphErrorCode } from "../../../shared/graph-error.js";
import type { FieldKind } from "../../../state/field.js";
import type { FieldChange } from "../../../state/reshape.js";
import type { Write } from "../../../state/write.js";

/** `of` is the kind that the field had. */
export type StoredWrite = Write & { readonly of: FieldKind };
export type StoredVerdict = FieldChange & { readonly of: FieldKind };

export interface StoredError {
  readonly name: string;
  readonly message: string;
  readonly stack?: string;
  /** Only a `GraphError` has these three. Another error's code is among its `details`. */
  readonly code?: GraphErrorCode;
  readonly node?: string;
  readonly path?: readonly string[];
  /** The nearest built-in class, unless that is `name`. */
  readonly class?: string;
  /** Its status, code and request id, under its own names for them. */
  readonly details?: Readonly<Record<string, string | number>>;
  /** A thrown primitive, or the JSON form of a thrown plain object or list. */
  readonly value?: unknown;
  /** In place of a `value` that is too long: how its JSON begins. */
  readonly json?: string;
  readonly cause?: StoredError;
  /** The first of an `AggregateError`'s. */
  readonly errors?: readonly StoredError[];
}

export interface Timed {
  /** Epoch milliseconds. */
  readonly at: number;
}

export interface InCalls {
  /** The ids of the `ctx.call`s around it, outermost first: each is its step's id, `:` and its key. */
  readonly calls?: readonly string[];
}

export interface StepPlace extends InCalls {
  readonly step: string;
  readonly node: string;
  readonly path?: readonly string[];
  /** Absent for the first. */
  readonly attempt?: number;
  /** For each node of `path`, the attempt that it was at. Absent if all were at their first. */
  readonly pathAttempts?: readonly number[];
  /** Present if it runs its node's `compensate`: the step that it undoes. */
  readonly compensates?: string;
  /** When the step began, or last started over. */
  readonly since: number;
}
