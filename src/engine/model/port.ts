// What the rest of the library may know of a step, and the ways in which it may stand around one.
import type { Observable, TeardownLogic } from "rxjs";
import type { Edge, Link, Plan, PlanNode } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { SentRequest } from "../../shared/model-watch.js";
import type { Values } from "../../shared/plain.js";
import type { MemoryRef } from "../../state/define-memory.js";
import type { KindedWrite } from "../../state/memory-writes.js";
import type { FieldChange } from "../../state/reshape.js";
import type { ZodSchema } from "../../state/schema.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import type { Recall, Remembered } from "./remembered.js";
import type {
  ChildEnd,
  EffectEnding,
  EffectFailure,
  EffectResult,
  Notice,
  Settlement,
  Wait,
} from "./wait.js";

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

/** What a later process must know to undo a run as this one would. */
export type UndoNews =
  /** The node of a step with `compensate` is about to be called, or to run an effect; or its call is over. */
  | { readonly did: "begin" | "effect" | "rest"; readonly step: StepView }
  /** A step that had begun is stopped unfinished. */
  | {
      readonly did: "drop";
      readonly step: StepView;
      readonly isOwed: boolean;
      readonly failure: { readonly error: unknown } | undefined;
    }
  /** The run stops, or the subgraph of `step`, or its `call`. `calls` are those around that pass's steps. */
  | {
      readonly did: "halt";
      readonly step: StepView | undefined;
      readonly call: string | undefined;
      readonly calls: readonly string[];
      readonly error: GraphError;
    }
  /** Nothing of a called graph is left to undo. `compensated` holds the ids of the steps that were. */
  | {
      readonly did: "undone";
      readonly step: StepView;
      readonly call: string;
      readonly compensated: readonly string[];
    };

/**
 * Stands around what user code decides, to watch, delay, record or supply it. Each method is handed
 * the way to the live result, and may take it or not. A run's first interceptor is the outermost.
 */
export interface Interceptor {
  /** Around a step, from its arrival to its outcome. */
  step?(step: StepView, next: (past?: Past) => Observable<Outcome>): Observable<Outcome>;
  /** Around its attempts and `onError`, while it has its place under the caps. */
  work?(step: StepView, next: () => Observable<Work>): Observable<Work>;
  /** The step at `START` has folded the input into `seeds`, the state that it continues from. */
  started?(work: Work, seeds: Values | undefined): void;
  /** Around a graph that a step calls, up to its final state. */
  call?(caller: StepView, id: string, next: () => Observable<Values>): Observable<Values>;
  /** Around a merge strategy. */
  merge?(
    join: Position,
    next: () => Observable<readonly FieldChange[]>,
  ): Observable<readonly FieldChange[]>;
  /** An attempt has given a delta. */
  write?(step: StepView, writes: readonly Write[]): void;
  /** A node with `each` has given a delta, which `step` is about to route. */
  emit?(step: StepView, writes: readonly Write[]): void;
  /** A step is about to start from a snapshot that has just been given the run's first `count` inputs. */
  caughtUp?(step: StepView, count: number): void;
  /** How many of the run's inputs a subgraph's step gets once its attempt has failed, if not all. */
  inputsAfterFailure?(step: StepView): number | undefined;
  /** An attempt has read a memory. */
  recall?(step: StepView, recall: Recall): void;
  /** An attempt is void. A retry takes its place after `delay`, or without one `onError`. */
  discard?(step: StepView, error: unknown, delay?: number): void;
  /** If it gives a promise, the run acts on the news only after that. */
  undo?(news: UndoNews): Promise<void> | undefined;
  /** Whether it has yet to tell, through `RunHandle.undo`, what happened within these calls. */
  isReplaying?(calls: readonly string[]): boolean;
  /** Whether a step with `compensate` only repeats what another run did, and so is never undone. */
  isReused?(step: StepView): boolean;
}

/** The way into a run, before one steerable step. */
export interface Intake {
  /** An input's writes. Nothing if it cannot join at this step. */
  check(input: unknown): readonly Write[] | undefined;
  /** Adds an input to the run for good, whatever becomes of the step. */
  join(writes: readonly Write[], id?: string): void;
}

/** Offers a steerable step the inputs that wait. The step starts when this completes. */
export type Steering = (step: StepView, intake: Intake) => Observable<unknown>;

/** The live state of a graph that a step calls. Without one, the call has ended. */
export interface CallNews {
  readonly caller: StepView;
  readonly id: string;
  readonly state?: Values;
}

/** Where a run's memories are. */
export interface Memories {
  /** A memory's state, with `own`: the writes that the step has yet to add. */
  read(step: StepView, memory: MemoryRef, own: readonly KindedWrite[]): Promise<Values>;
  /** The step ends, or fails with what this throws. Absent if an interceptor stores its writes. */
  add?(step: StepView, remembered: readonly Remembered[]): void;
}

/**
 * The world outside a run's waits and effects. Answers and notices come in through the run's inbox.
 * Where a method gives a promise, the node goes on only after it.
 */
export interface WaitHandler {
  /** A wait is open until the teardown. `schema` is that of its answer. */
  open(step: StepView, wait: Wait, schema?: ZodSchema): TeardownLogic;
  /** An answer or a notice did not fit its schema, and is dropped. The wait stays open. */
  refuse(step: StepView, wait: Wait, reason: string, notice?: Notice): void;
  settle?(
    step: StepView,
    wait: Wait,
    settlement: Settlement,
    notice?: Notice,
  ): Promise<void> | undefined;
  /** An effect that must not be repeated is about to run. */
  intend?(step: StepView, key: string): Promise<void>;
  /** That effect may run again after all: it has failed by itself, or has stopped at a wait. */
  dropIntent?(step: StepView, key: string): void;
  keep?(step: StepView, key: string, result: EffectResult): Promise<void>;
  /** An effect has failed by itself. Only a run whose nodes start over needs to know. */
  keepFailure?(
    step: StepView,
    key: string,
    ending: EffectEnding,
    error: unknown,
  ): { readonly failure: EffectFailure; readonly stored: Promise<void> };
  /** A called graph has ended: with its final state, or without one in failure. */
  endCall?(step: StepView, id: string, state: Values | undefined): Promise<void>;
  /** Brings the inbox up to date, before a wait is let time out. */
  catchUp?(): Promise<void>;
  /** The step has given up its places, until the teardown. */
  suspend?(step: StepView, waits: readonly Wait[]): TeardownLogic;
  /** With this, the engine lets go of a step that is blocked, which starts over when a wait can end. */
  readonly parking?: Parking | undefined;
  /** With this, a child is a run of its own. Without it, it is a call. */
  readonly spawning?: Spawning | undefined;
}

/** A call of `ctx.spawn`, checked. */
export interface SpawnRequest {
  readonly key: string;
  readonly plan: Plan;
  readonly input: unknown;
  readonly detach: boolean;
  readonly queue: string | undefined;
  readonly lock: { readonly key: string; readonly count: number } | undefined;
  readonly metadata: Readonly<Record<string, string>> | undefined;
}

/** The world in which a run's children live. Their ends come in through the run's inbox. */
export interface Spawning {
  /** Creates the run `wait.child`, and opens the wait, or if it is detached ends it. Throws if it cannot be. */
  spawn(step: StepView, wait: Wait, request: SpawnRequest): Promise<void>;
  /** What `ctx.spawn` gives or throws. A detached child has no end. */
  resultOf(wait: Wait, end: ChildEnd | undefined): unknown;
}

/** Keeps what the models of a run's agents are sent. */
export interface Requests {
  record(step: StepView, request: SentRequest): void;
}

/** A call of a node that the engine has let go of. Nothing but its own work keeps it alive. */
export interface ParkedAttempt {
  /** Its step, in the engine that parked it. */
  readonly step: StepView;
  /** The `markOf` its step when it was parked. Absent once it is unparked, or has ended. */
  readonly mark: string | undefined;
  /** Aborts it, if it is still parked. */
  drop(): void;
}

/** The world outside the steps that are parked. */
export interface Parking {
  /**
   * Gives the waits whose end is to start the step over. `rival` names a wait, an effect or work
   * that may beat `waits` unseen, in which case the node is at work and needs none of them to end.
   */
  park(step: StepView, waits: readonly Wait[], rival: string | undefined): readonly Wait[];
  /** The step's parked attempt goes on, though none of its waits has ended. */
  unpark(step: StepView): void;
  /** Text that is the same until the step starts over. With `isPausing`, as it will be after the pause. */
  markOf(step: StepView, isPausing?: boolean): string;
  /** The attempt must hear of it if it is dropped. Hold it weakly. */
  watch(attempt: ParkedAttempt): void;
  /** The step starts over or is stopped, so an attempt of it that is watched must be dropped. */
  drop(step: StepView): void;
  /** An attempt has gone on after its run paused. Give these to the run's next engine, or drop them. */
  goOn(attempts: readonly ParkedAttempt[]): void;
}
