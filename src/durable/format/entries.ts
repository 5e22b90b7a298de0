import type { EndStatus } from "../../engine/model/events.js";
import type { Interrupt } from "../../engine/run/run.js";
import type { EffectResult } from "../../engine/model/port.js";
import type { Limits } from "../../plan/plan.js";
import type { FieldKind } from "../../state/field.js";
import type { GraphErrorCode } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Write } from "../../state/write.js";
import type { Patch } from "./patch.js";

// The journal's format, which docs/journal.md describes. Stored runs depend on every name here, and
// on those of `Write`, `FieldChange`, `MessageEdit` and `Patch`: a change needs a new format version.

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

export interface StoredExit {
  readonly to: string;
  readonly sent?: readonly StoredWrite[];
  readonly verdicts?: readonly StoredVerdict[];
}

/** The options that a run keeps when it is resumed. */
export interface StoredOptions extends Limits {
  readonly pauseBefore?: readonly string[] | undefined;
}

interface Timed {
  /** Epoch milliseconds. */
  readonly at: number;
}

export interface StepPlace {
  readonly step: string;
  readonly node: string;
  readonly path?: readonly string[];
  /** Absent for the first. */
  readonly attempt?: number;
  /** When the step began. */
  readonly since: number;
}

export interface RunEntry extends Timed {
  readonly type: "run";
  readonly options?: StoredOptions;
  /** The state to start from, for a run on no thread. */
  readonly from?: Values;
  /** Only a submitted run has its input here, unchecked. */
  readonly input?: unknown;
}

export interface StepEntry extends Timed, StepPlace {
  readonly type: "step";
  readonly deltas?: readonly (readonly StoredWrite[])[];
  /** The step's writes are those of its subgraph's steps, and then `deltas`. */
  readonly nested?: true;
  /** For each of the node's routers, in order. */
  readonly routes?: readonly (readonly StoredExit[])[];
  /** For each plain edge that has a filter. */
  readonly filters?: readonly (StoredExit & { readonly group: string })[];
  /** At `START`: the defaults drawn, the length of the thread's log, and a subgraph's own step. */
  readonly defaults?: Values;
  readonly thread?: number;
  readonly parent?: string;
}

/** A step whose work is given and whose routes are still to be decided: where a fork goes on. */
export interface ForkEntry extends Omit<StepEntry, "type" | "routes" | "filters"> {
  readonly type: "fork";
}

export interface MergeEntry {
  readonly type: "merge";
  readonly step: string;
  readonly node: string;
  readonly verdicts: readonly StoredVerdict[];
}

/** A failed attempt that a retry, after `delay`, or else `onError` has replaced. */
export interface DiscardEntry extends Timed, StepPlace {
  readonly type: "discard";
  readonly error: StoredError;
  readonly delay?: number;
}

export interface InterruptEntry extends Timed, StepPlace {
  readonly type: "interrupt";
  readonly id: string;
  readonly value?: unknown;
  /** The steps of the subgraph nodes on `path`. The question ends with an attempt of any of them. */
  readonly within?: readonly string[];
}

export interface AnswersEntry extends Timed {
  readonly type: "answers";
  readonly answers: readonly (readonly [id: string, value: unknown])[];
}

interface OnceEntry extends EffectResult {
  readonly type: "once";
  readonly step: string;
  readonly key: string;
}

/** A process takes the run up, which fences off the one before; or hands it back to its queue. */
interface HandEntry extends Timed {
  readonly type: "claim" | "release";
}

export interface EndEntry extends Timed {
  readonly type: "end";
  readonly status: EndStatus;
  /** From the state at the end entry before, or else from the state that the run began with. */
  readonly patch?: Patch;
  readonly interrupts?: readonly Interrupt[];
  readonly error?: StoredError;
  readonly failedSteps?: readonly StepPlace[];
}

/** A piece of an entry that is too large for one text. Readers pass over it. */
export interface PartEntry {
  readonly type: "part";
}

export type Entry =
  | PartEntry
  | RunEntry
  | StepEntry
  | ForkEntry
  | MergeEntry
  | DiscardEntry
  | InterruptEntry
  | AnswersEntry
  | OnceEntry
  | HandEntry
  | EndEntry;

/** A change to a thread's state. */
export interface ThreadEntry extends Timed {
  /** The finished run that made it, if one did. */
  readonly runId?: string;
  /** Random text that is the same in all entries of a log. Format 1 has none. */
  readonly log?: string;
  /** From the state at the entry before. In a checkpoint, from that at the end of its `chain`. */
  readonly patch?: Patch;
  readonly checkpoint?: {
    readonly level: number;
    /** The positions of the checkpoints whose patches, in order, lead up to this one's. */
    readonly chain: readonly number[];
  };
}

/** The same object without its `undefined` keys, which JSON could not give back. */
export function defined<T extends object>(fields: { [Key in keyof T]: T[Key] | undefined }): T {
  const kept: Record<string, unknown> = {};
  for (const key in fields) if (fields[key] !== undefined) kept[key] = fields[key];
  return kept as T;
}
