// What the rest of the library may know of a step.
import type { Edge, Link, Plan, PlanNode } from "../../plan/plan.js";
import type { Values } from "../../shared/plain.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import type { Recall, Remembered } from "./remembered.js";
import type { EffectFailure, EffectResult, Settlement, Wait } from "./wait.js";

export type StepStatus =
  /** Its node, its middleware or an interceptor is at work. */
  | "working"
  /** It waits for a place under a cap, or for room in its stream. */
  | "queued"
  /** It waits for its next attempt, or for middleware to let that begin. */
  | "delayed"
  /** It waits for the steps of its subgraph, or of the graphs that it calls. */
  | "nested"
  /** It can do nothing until a wait ends. */
  | "blocked"
  /** The run is draining, so it does not start. */
  | "withheld"
  | "routing"
  | "ended";

/** Where in a run a step or a merge stands. */
export interface Position {
  /** Sixteen hex digits that depend on the way to it, and never on timing. */
  readonly id: string;
  readonly node: PlanNode;
  readonly plan: Plan;
  /** The subgraph nodes and calling nodes around it, outermost first. */
  readonly path: readonly string[];
  /** The ids of the `ctx.call`s around it, outermost first. */
  readonly calls: readonly string[];
}

/** One delta of a node with `each`. */
export interface Emission {
  readonly emitter: StepView;
  /** Its place in the stream, from 0. */
  readonly index: number;
}

/** One run of a node on one branch. Only the engine changes it. */
export interface StepView extends Position {
  /** The step of the subgraph node, or the calling node, that it is within. */
  readonly parent: StepView | undefined;
  /** The snapshot that its branch arrived with. */
  readonly arrival: Snapshot;
  /** Its `ctx.id`. */
  readonly uniqueId: string;
  readonly attempt: number;
  readonly status: StepStatus;
  /** What it waits for while it is blocked or nested. */
  readonly waits: readonly Wait[];
  /** Present if it only routes an emitted delta, which is in its `arrival`. It then has no work. */
  readonly emission: Emission | undefined;
  /** Present if its node has `each`, and it runs that node. It then has no writes and no exits. */
  readonly stream: { readonly emitted: number } | undefined;
  /** Present if it runs its node's `compensate`: the id of the step that it undoes. */
  readonly compensates: string | undefined;
  /** What it is to add to memories, once its work is done. Absent if nothing. */
  readonly remembered: readonly Remembered[] | undefined;
}

/** The writes of a step's deltas, newest first. */
export interface Deltas {
  readonly writes: readonly Write[];
  /** Kept only in a run with an interceptor around its steps. */
  readonly earlier: Deltas | undefined;
}

/** What a node has made of its branch so far. */
export interface Work<Step = StepView> {
  readonly step: Step;
  readonly snapshot: Snapshot;
  readonly deltas: Deltas | undefined;
  /** Whether the writes of a pass through its subgraph come before the deltas. */
  readonly isNested: boolean;
}

/** One way on from a step, with what was decided for that branch alone. */
export interface Exit {
  readonly link: Link;
  readonly edge: Edge;
  readonly snapshot: Snapshot;
  /** The writes of a `send`. Absent for other routes. */
  readonly sent: readonly Write[] | undefined;
  /** What a filter did. Absent if there was none. */
  readonly changes: readonly FieldChange[] | undefined;
}

/** All that a step has decided. It has no effect until the engine applies it. */
export interface Outcome<Step = StepView> extends Work<Step> {
  /** Absent if the node has only plain edges, which need no deciding. */
  readonly exits?: readonly Exit[];
}

/** How far a step had come in another process. */
export interface Past {
  readonly attempt?: number | undefined;
  /** When that attempt may start. */
  readonly retryAt?: number | undefined;
  /** Present if `onError` had taken the node's place. */
  readonly recovery?: { readonly error: unknown } | undefined;
  readonly waits?: Iterable<Wait> | undefined;
  /** By the id of the wait, the `effectId` or the `failureId`, in the order in which they came. */
  readonly settlements?: Iterable<readonly [string, Settlement]> | undefined;
  readonly effects?: Iterable<readonly [string, EffectResult]> | undefined;
  /** By the `failureId`. */
  readonly failures?: Iterable<readonly [string, EffectFailure]> | undefined;
  /** The keys of the effects with `repeat: false` that had begun. */
  readonly intents?: Iterable<string> | undefined;
  readonly recalls?: Iterable<Recall> | undefined;
  /** With `work`: what that has remembered. */
  readonly remembered?: readonly Remembered[] | undefined;
  /** The step does not start until one of these can end. */
  readonly parkedOn?: readonly Wait[] | undefined;
  /** Present if it had started. It takes no input then, and gets no more than this many of the run's. */
  readonly steered?: number | undefined;
  /** Of the step at `START`: the defaults that it drew. */
  readonly defaults?: Values | undefined;
  /** Its work, if only its routes are still to be decided. */
  readonly work?: (() => Work) | undefined;
}
