import { of, type Observable, type OperatorFunction } from "rxjs";
import type { Middleware, StepContext } from "../engine/index.js";
import type { ActionMode } from "../plan/description.js";
import type { DeltaOf, StateDefinition, StateOf, WholeOf } from "../state/define-state.js";

type Maybe<Delta> = Delta | null | undefined | void;
type Deltas<Delta> = Maybe<Delta> | Observable<Maybe<Delta>> | AsyncIterable<Maybe<Delta>>;

/** What a node may return: a delta, nothing, a stream of deltas, or a promise of any of these. */
export type NodeResult<State extends StateDefinition> =
  Deltas<DeltaOf<State> | StateOf<State>> | PromiseLike<Deltas<DeltaOf<State> | StateOf<State>>>;

/**
 * A node that is written apart from its builder.
 *
 * @example
 * const rest: StepFunction<typeof State> = (state, ctx) => ctx.sleep(state.delay);
 */
export type StepFunction<State extends StateDefinition, Context = unknown, Chunk = unknown> = (
  state: StateOf<State>,
  ctx: StepContext<Context, Chunk>,
) => NodeResult<State>;

/** Another name for `StepFunction`. */
export type NodeFunction<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> = StepFunction<State, Context, Chunk>;

/** Makes one whole state of a join's inputs, which come in merge order. */
export type MergeStrategy<State extends StateDefinition> = (
  states: readonly StateOf<State>[],
) => WholeOf<State> | StateOf<State> | undefined;

/** The options of `addNode`. Times are milliseconds. */
export interface NodeOptions<State extends StateDefinition, Context = unknown, Chunk = unknown> {
  /** When the node runs, for each of its edge groups. By default on every arrival. */
  readonly actionMode?: ActionMode;
  /** By edge group. A group without one merges write by write. */
  readonly multiInputMergeStrategy?: Readonly<Record<string, MergeStrategy<State>>>;
  /**
   * Lets each delta leave at once as a branch of its own, like an item of a `send`, while the node
   * goes on. Such deltas are never taken back: a later attempt finds their number in `ctx.emitted`.
   *
   * @example
   * builder.addNode("write", writeSentences, { each: true }).addEdge("write", "speak");
   */
  readonly each?: boolean;
  /**
   * Before each step of this node, the inputs that wait to steer the run are written to it. A
   * function says for each step whether they may be.
   *
   * @example
   * builder.addNode("think", think, { steerable: true });
   */
  readonly steerable?: boolean | ((state: StateOf<State>) => boolean);
  /** Changes what the node sees. Its writes still land on the whole branch. */
  readonly input?: (state: StateOf<State>) => StateOf<State>;
  readonly retry?: {
    /** The number of attempts after the first. */
    readonly count: number;
    /** `attempt` is the one that has just failed, counted from 1. */
    readonly delay?: number | ((attempt: number, error: unknown) => number);
    readonly when?: (error: unknown) => boolean;
  };
  /** Bounds each attempt. */
  readonly timeout?: number;
  /** Stands in for the node after its last attempt has failed. */
  readonly onError?: (
    error: unknown,
    state: StateOf<State>,
    ctx: StepContext<Context, Chunk>,
  ) => NodeResult<State>;
  /**
   * Undoes a step of this node if its run, or its subgraph's pass, later fails or is cancelled. It
   * sees the state after that step, and runs as a step of its own under the node's `retry`.
   *
   * @example
   * builder.addNode("charge", charge, { compensate: (state, ctx) => refund(state.paymentId, ctx.id) });
   */
  readonly compensate?: StepFunction<State, Context, Chunk>;
  /** The most steps of this node in flight at once, in one run. */
  readonly concurrency?: number;
  /** Middleware around each attempt, outermost first: inside `retry`, and outside `timeout`. */
  readonly use?: readonly Middleware<StateOf<State>, Context>[];
}

/**
 * Makes a node of an RxJS operator, which is applied to each step's snapshot.
 *
 * @example
 * builder.addNode("wait", operatorNode(delay(500)));
 */
export const operatorNode = <State, Result>(
  operator: OperatorFunction<State, Result>,
): OperatorNode<State, Result> & ((state: State) => Observable<Result>) =>
  Object.assign((state: State) => of(state).pipe(operator), { operator });

/** What `operatorNode` makes. It lets the compiler hand a builder's state type on to the operator. */
export interface OperatorNode<State, Result> {
  readonly operator: OperatorFunction<State, Result>;
}

/** Nothing can be said of `any`. */
type Known<T> = 0 extends 1 & T ? never : T;

type DeltaIn<Result> = 0 extends 1 & Result
  ? never
  : Result extends PromiseLike<infer Value>
    ? DeltaIn<Value>
    : Result extends Observable<infer Delta>
      ? Known<Delta>
      : Result extends AsyncIterable<infer Delta>
        ? Known<Delta>
        : Result;

type DeltaOfNode<Node> = Node extends (...args: never) => infer Result ? DeltaIn<Result> : never;

type StrayKeys<State extends StateDefinition, Delta> = Delta extends object
  ? string extends keyof Delta
    ? never
    : Exclude<keyof Delta, keyof StateOf<State>>
  : never;

type MisfitKeys<State extends StateDefinition, Delta> = Delta extends object
  ? {
      [Key in keyof Delta & keyof DeltaOf<State> & string]: Delta[Key] extends DeltaOf<State>[Key]
        ? never
        : Key;
    }[keyof Delta & keyof DeltaOf<State> & string]
  : never;

/** An operator's extra keys are left to the run. */
type Strays<State extends StateDefinition, Node, Delta> = [Node] extends [
  OperatorNode<never, unknown>,
]
  ? never
  : StrayKeys<State, Delta>;

type Fitting<State extends StateDefinition, Context, Chunk, Node> =
  | (StepFunction<State, Context, Chunk> & Node)
  | OperatorNode<StateOf<State>, DeltaOf<State> | StateOf<State> | void>;

/**
 * A node if its deltas fit the state, and else a type that names the field at fault: the compiler's
 * own account names it last, if at all. It also lets a callback return extra keys, and here would
 * take a promise for a delta with no keys. The first two cases can be decided for a generic `State`.
 */
export type CheckedNode<
  State extends StateDefinition,
  Context,
  Chunk,
  Node,
  Delta = DeltaOfNode<Node>,
> = (() => NodeResult<State>) extends Node
  ? Fitting<State, Context, Chunk, Node>
  : [Delta] extends [Maybe<never>]
    ? Fitting<State, Context, Chunk, Node>
    : [Strays<State, Node, Delta>] extends [never]
      ? [Delta] extends [Maybe<DeltaOf<State> | StateOf<State>>]
        ? Fitting<State, Context, Chunk, Node>
        : [MisfitKeys<State, Delta>] extends [never]
          ? { readonly "a node must give a delta, or nothing": Delta }
          : { readonly "a value does not fit the field": MisfitKeys<State, Delta> }
      : { readonly "the state has no such field": StrayKeys<State, Delta> };
