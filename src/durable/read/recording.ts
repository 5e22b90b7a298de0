import type { Limits } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { RunRecord } from "../store/store.js";

// Encoded recordings depend on every name here: a change needs a new version of their format.
// What no entry exports is an alias, which the compiler can spell out in a user's declarations.

/** Where in a run something was recorded. */
export type RecordedPlace = {
  readonly node: string;
  /** The subgraph nodes around it, outermost first. */
  readonly path: readonly string[];
  /** It recurs if a subgraph around the step is tried again, or a failed run is resumed. */
  readonly stepId: string;
  /** For each node of `path`, the attempt that it was at. */
  readonly pathAttempts: readonly number[];
  /** Within a `ctx.call`: the step that made the outermost one. */
  readonly caller?: string;
  /** Present if it ran its node's `compensate`: the `stepId` of the step that it undid. */
  readonly compensates?: string;
};

/** A delta as it was after its schema's parsing. */
export type RecordedWrite = {
  /** When the node gave it. In a stored run, when the node was done. */
  readonly time: number;
  readonly delta: Values;
  /** With `each`: what the node's routers chose for this delta. */
  readonly routes?: readonly RecordedRoute[];
};

/** A way on that a router chose. */
export type RecordedRoute = {
  readonly to: string;
  /** The delta of a `send`. */
  readonly sent?: Values;
};

/** What all waits have. */
export type RecordedWaiting = {
  readonly id: string;
  readonly key?: string;
  /** The attempt that began to wait. */
  readonly attempt: number;
  /** Present if `onError` waited, after that attempt. */
  readonly inRecovery?: true;
  /** `withdrawn` if its attempt ended first, as it does for the loser of a race. */
  readonly status: "open" | "received" | "elapsed" | "withdrawn";
  readonly startedAt: number;
  /** When a sleep was to end, or another wait to time out. */
  readonly until?: number;
  /** When its answer or notice was taken, or its time was up. */
  readonly endedAt?: number;
  /** When the node went on after that, which under a cap may be later. */
  readonly resumedAt?: number;
};

/** A call of `ctx.interrupt`. */
export type RecordedQuestion = RecordedWaiting & {
  readonly value?: unknown;
  readonly answer?: unknown;
};

/** A call of `ctx.sleep` or `ctx.waitFor`, or a stop at a `pauseBefore` node. */
export type RecordedWait = RecordedWaiting & {
  readonly kind: "sleep" | "notice" | "breakpoint";
  /** The name and the value of a notice. */
  readonly name?: string;
  readonly value?: unknown;
};

/** What a `recall` gave. */
export type RecordedRecall = {
  readonly name: string;
  readonly key: string;
  readonly state: Values;
};

/** A `remember` that counted, with its delta as it was after its schema's parsing. */
export type RecordedRemember = {
  readonly name: string;
  readonly key: string;
  readonly delta: Values;
};

export type FailedAttempt = {
  readonly attempt: number;
  readonly startedAt: number;
  readonly endedAt: number;
  /** As it was thrown. */
  readonly error: unknown;
  /** Milliseconds until the retry, if one followed. */
  readonly delay?: number;
  /** With `each`: the number of the step's `writes` that had left by its end. */
  readonly emitted?: number;
  /** Of a subgraph: how many of the run's `steers` its step had after that, if it was given any then. */
  readonly steered?: number;
};

/** One run of a node on one branch. Times are epoch milliseconds. */
export interface RecordedStep extends RecordedPlace {
  /** `unfinished` if it still waits, or was stopped by something other than its own failure. */
  readonly status: "done" | "failed" | "unfinished";
  readonly startedAt: number;
  /** When its last attempt, or its `onError`, began. */
  readonly attemptStartedAt: number;
  /** When its node, or its `onError`, was done or had failed. Its routers come after. */
  readonly endedAt?: number;
  /** Those of a failed attempt are left out, unless the node has `each`. A subgraph's are in its own steps. */
  readonly writes: readonly RecordedWrite[];
  readonly routes: readonly RecordedRoute[];
  readonly questions: readonly RecordedQuestion[];
  readonly waits: readonly RecordedWait[];
  /** Those that a retry or `onError` followed. */
  readonly failedAttempts: readonly FailedAttempt[];
  /** How many of the run's `steers` the state had that it started from, if it was given any just before. */
  readonly steered?: number;
  /** What all its attempts read from memories, and what it added to them. Each is absent if empty. */
  readonly recalls?: readonly RecordedRecall[];
  readonly remembered?: readonly RecordedRemember[];
  /** What it failed with in the end, as it was thrown. */
  readonly error?: unknown;
}

/** What was decided at the `START` of the graph or of a subgraph. */
export type RecordedStart = RecordedPlace & {
  /** The values that schemas with a function for a default gave. */
  readonly defaults: Values;
  readonly routes: readonly RecordedRoute[];
};

/** How a run was made by `fork`. The steps that it copied keep their times. */
export type RecordedFork = {
  /** The id of its source. */
  readonly of: string;
  /** When it was made, after the times of any earlier forks whose steps it has copied. */
  readonly times: readonly number[];
  /** The `update` of each of those. It is also among the last `writes` of its step, or in the `input`. */
  readonly updates: readonly { readonly stepId: string; readonly delta: Values }[];
};

type OfItsOwner = "fence" | "owner" | "recoveries" | "cancelling";
type KnownOfAnyRun = "runId" | "threadId" | "status" | "createdAt" | "updatedAt";

/**
 * All that happened in a run, as data that needs no graph. That of a stored run has every member of
 * its `RunRecord`, but for those about its lease.
 */
export interface Recording
  extends Pick<RunRecord, KnownOfAnyRun>, Partial<Omit<RunRecord, KnownOfAnyRun | OfItsOwner>> {
  /** When it began to run. Absent if it has not. */
  readonly startedAt?: number;
  /** When it was stopped to be undone, if it was. */
  readonly haltedAt?: number;
  /** Milliseconds from then to the last thing that happened in it. */
  readonly duration: number;
  /** The `concurrency`, `timeout` and `maxTurns` among its options. */
  readonly limits: Limits;
  readonly fork?: RecordedFork;
  /** The state that it continued from. Empty if there was none. */
  readonly from: Values;
  readonly input: Values;
  /** What `resume(runId, { update })` wrote. */
  readonly updates: readonly RecordedWrite[];
  /** The inputs that joined it, if any did, each with the id that its `send` gave. */
  readonly steers?: readonly (RecordedWrite & { readonly id: string })[];
  /** In the order in which they started, those of subgraphs included. */
  readonly steps: readonly RecordedStep[];
  readonly starts: readonly RecordedStart[];
  /** Its state when it last ended or paused, if that is known. */
  readonly state?: Values;
  /** Why it failed or was cancelled. */
  readonly error?: GraphError;
}
