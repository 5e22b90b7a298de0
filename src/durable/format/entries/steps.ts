// The entries about what a step has done.
import type { Recall, Remembered } from "../../../engine/index.js";
import type { Values } from "../../../shared/plain.js";
import type { Patch } from "../patch.js";
import type {
  InCalls,
  StepPlace,
  StoredError,
  StoredVerdict,
  StoredWrite,
  Timed,
} from "./common.js";

export interface StoredExit {
  readonly to: string;
  readonly sent?: readonly StoredWrite[];
  readonly verdicts?: readonly StoredVerdict[];
}

export interface StepEntry extends Timed, StepPlace {
  readonly type: "step";
  /** When its node was done, if its routers then took time. */
  readonly workedUntil?: number;
  readonly deltas?: readonly (readonly StoredWrite[])[];
  /** What was added to memories in the same commit. In a `fork` entry, what is yet to be. */
  readonly remembered?: readonly Remembered[];
  /** The step's writes are those of its subgraph's steps, and then `deltas`. */
  readonly nested?: true;
  /** With `each`, a step has no deltas or exits, but the number of its `emit` entries. */
  readonly emitted?: number;
  /** Present if it has only routed the `emit` entry with this `index` of the step `emitter`. */
  readonly emitter?: string;
  readonly index?: number;
  /** For each of the node's routers, in order. */
  readonly routes?: readonly (readonly StoredExit[])[];
  /** For each plain edge that has a filter. */
  readonly filters?: readonly (StoredExit & { readonly group: string })[];
  /** At `START`: the defaults drawn, the length of the thread's log, and the step that the graph is within. */
  readonly defaults?: Values;
  readonly thread?: number;
  readonly parent?: string;
  /** At the `START` of a called graph. */
  readonly called?: {
    /** The steps around it, outermost first. The call ends with an attempt of any of them. */
    readonly within: readonly string[];
    readonly toolCallId?: string;
    /** Whether its tool gives all of its state to the model. */
    readonly isTold?: true;
  };
  /** Within a call: from the called graph's writes so far, folded by their kinds, to its state. */
  readonly shown?: Patch;
}

/** A step whose work is done and whose routes are not decided: where a fork continues, or a router failed. */
export interface ForkEntry extends Omit<StepEntry, "type" | "routes" | "filters"> {
  readonly type: "fork";
  /** Its router or filter has failed. An update or a corrected answer makes its node run again. */
  readonly failed?: true;
}

/** A delta has left a step with `each`. A `step` entry with its exits follows. */
export interface EmitEntry extends Timed, StepPlace {
  readonly type: "emit";
  readonly writes: readonly StoredWrite[];
  /** As in a `step` entry. */
  readonly shown?: Patch;
  /** What is to be added to memories with that entry. */
  readonly remembered?: readonly Remembered[];
}

export interface MergeEntry extends InCalls {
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
  /** Of a subgraph: the steps in it that the error came through, innermost first. */
  readonly failedSteps?: readonly StepPlace[];
}

/** A step is to start from a state with the inputs of the first `count` steer entries. */
export interface CatchUpEntry {
  readonly type: "catch-up";
  readonly step: string;
  readonly count: number;
}

/** A step has read a memory. That holds for the rest of its attempt. */
export interface RecallEntry extends Recall {
  readonly type: "recall";
  readonly step: string;
  /** The steps around it. It is forgotten with an attempt of any of them. */
  readonly within?: readonly string[];
}

/** From one place up to another: in the messages of a step's state, or among the `values` of requests. */
export type Span = readonly [source: "history" | "values", from: number, to: number];

/** What a model was sent. A number is a place among the `values` of such entries, since the last `anew`. */
export interface RequestEntry extends Timed {
  readonly type: "request";
  readonly step: string;
  readonly attempt: number;
  readonly purpose?: "summary";
  readonly model: string;
  readonly anew?: true;
  readonly values: readonly unknown[];
  readonly system: number;
  readonly tools: number;
  /** Its messages: so many of the spans of the request before, and then its own. */
  readonly kept: number;
  readonly spans: readonly Span[];
  /** The number of the state's messages, and the id of the last. */
  readonly history: readonly [length: number, lastId: unknown];
}
