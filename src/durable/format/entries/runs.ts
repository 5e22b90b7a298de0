// The entries about a run as a whole.
import type { EndStatus } from "../../../engine/index.js";
import type { Limits } from "../../../plan/plan.js";
import type { Values } from "../../../shared/plain.js";
import type { Patch } from "../patch.js";
import type { StepPlace, StoredError, StoredWrite, Timed } from "./common.js";

/** The nodes before which a run pauses. With `true`, all. */
export type Breakpoints = readonly string[] | true;

/** The options that a run keeps when it is resumed. */
export interface StoredOptions extends Limits {
  readonly pauseBefore?: Breakpoints | undefined;
}

/** What a child knows of the runs that wait for it. */
export interface Lineage {
  /** Its parent's token. */
  readonly token: string;
  /** How many of them there are. */
  readonly depth: number;
  /** The keys of their locks. */
  readonly locks: readonly string[];
}

export interface RunEntry extends Timed {
  readonly type: "run";
  readonly options?: StoredOptions;
  /** The state to start from, for a run on no thread. */
  readonly from?: Values;
  /** The length of the thread's log at the state to start from, if that is not the latest. */
  readonly rewindTo?: number;
  /** What is added to that state: the work of a run up to the input that this turn takes the place of. */
  readonly rewindPatch?: Patch | undefined;
  /** Whether the run that holds its thread may take its input. */
  readonly steers?: true;
  /** The nodes that the graph begins at, if it has no name to be known by. */
  readonly entryPoints?: readonly string[];
  /** Unchecked. Absent if the step at `START` was stored in the same commit. */
  readonly input?: unknown;
  /** Ends the id of each question, so that no other run's has the same. */
  readonly suffix?: string;
  readonly keepPartial?: true;
  /** Of a child that is not detached. */
  readonly lineage?: Lineage;
  /** Of a fork: its source, and when the forks were made that the copied entries have been through. */
  readonly fork?: { readonly of: string; readonly earlier: readonly number[] };
}

/** A resume has written to every branch. */
export interface UpdateEntry extends Timed {
  readonly type: "update";
  readonly writes: readonly StoredWrite[];
  /** The questions that the same resume answered. */
  readonly answered?: readonly string[];
}

/** The input of the turn `id` has joined the run. */
export interface SteerEntry extends Timed {
  readonly type: "steer";
  readonly id: string;
  readonly writes: readonly StoredWrite[];
}

/** What a middleware keeps for the run's later resumes, such as its first trace. */
export interface NoteEntry {
  readonly type: "note";
  readonly name: string;
  readonly text: string;
}

/** An owner has claimed the run, or released it for the next. */
export interface OwnerEntry extends Timed {
  readonly type: "claim" | "release";
}

export interface EndEntry extends Timed {
  readonly type: "end";
  readonly status: EndStatus;
  /** From the state at the end entry before, or else from the state that the run began with. */
  readonly patch?: Patch;
  /** Of a pause: the ids of the open waits in logical order, as a patch of the last pause's. */
  readonly open?: Patch;
  /** Whether the thread has kept the state of this failure or cancel, which makes it final. */
  readonly kept?: true;
  /** Whether the run has been undone, which makes it final too. */
  readonly compensated?: true;
  /** Of a turn that never ran: the run that has taken its input. */
  readonly joined?: string;
  /** As in the step at `START`, if that was never committed. */
  readonly thread?: number;
  readonly error?: StoredError;
  readonly failedSteps?: readonly StepPlace[];
}
