import { isObservable, type Observable } from "rxjs";
import type { GraphEvent, Interrupt, Middleware, Notice } from "../engine/index.js";
import type { GraphError } from "../shared/graph-error.js";
import * as is from "../shared/options.js";
import type { DeltaOf, StateDefinition, StateOf, WholeOf } from "../state/define-state.js";

/** The limits of a run. `build` sets them, and a run's options override them. */
export interface RunLimits {
  /** The most steps, those of subgraphs included. 100,000 by default; `Infinity` is allowed. */
  readonly maxTurns?: number | undefined;
  /** Milliseconds for the whole run. */
  readonly timeout?: number | undefined;
  /** The most steps in flight at once. The rest wait in order. */
  readonly concurrency?: number | undefined;
}

/** The events of a graph on `State`. */
export type EventOf<State extends StateDefinition, Chunk = unknown> = GraphEvent<
  StateOf<State>,
  DeltaOf<State>,
  Chunk
>;

/** The options of one run. */
export interface RunOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends RunLimits {
  /** Aborts the run with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
  /** The caller's dependencies, for `ctx.context`. */
  readonly context?: Context;
  /** An earlier final state to continue from. It may have been through JSON. */
  readonly from?: StateOf<State> | WholeOf<State> | undefined;
  /** Is given every event, and always a `run-end`. */
  readonly onEvent?: ((event: EventOf<State, Chunk>) => void) | undefined;
  /** Answers `ctx.interrupt`, with a value, a promise or an Observable. */
  readonly onInterrupt?: ((interrupt: Interrupt) => unknown) | undefined;
  /** What `ctx.waitFor` takes. It is subscribed to for as long as the run lasts. */
  readonly notices?: Observable<Notice> | undefined;
  /** Middleware around every attempt, outside that of the graph and its nodes. */
  readonly use?: readonly Middleware<StateOf<State>, Context>[] | undefined;
  /** A UUID by default. */
  readonly runId?: string | undefined;
  /** Makes the ids of messages. UUIDs by default. */
  readonly newId?: (() => string) | undefined;
}

/** What `graph.operator` gives of each run. */
export type View = "result" | "states" | "progress" | "events";

/** The options of `graph.operator`. */
export interface OperatorOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
  Fallback = never,
  Shown extends View = "result",
> extends RunOptions<State, Context, Chunk> {
  /** What each run gives: its final state (the default), or what `states$`, `progress$` or `events$` would. */
  readonly view?: Shown;
  /** What an input does while a run is in flight: wait (the default), run too, replace it, go, or join it at a `steerable` node. */
  readonly mode?: "concat" | "merge" | "switch" | "exhaust" | "steer";
  /** Whether each run starts from what the finished ones wrote. */
  readonly carryState?: boolean;
  /** Takes the place of a failed run, which would otherwise error the stream. */
  readonly onFailure?: (error: GraphError, input: DeltaOf<State>) => Observable<Fallback>;
}

/** What options must hold if the graph declares a `context`. */
export type ContextIfDeclared<Context> = undefined extends Context
  ? unknown
  : { readonly context: Context };

/** A last argument that must hold `context` if the graph declares one. */
export type WithContext<Options, Context> = undefined extends Context
  ? [options?: Options]
  : [options: Options & { readonly context: Context }];

export const aSignal = is.expect(
  "an AbortSignal",
  (value) => typeof (value as AbortSignal | null)?.addEventListener === "function",
);

export const RUN_OPTIONS: is.Expectations = {
  ...is.LIMITS,
  signal: aSignal,
  context: is.anything,
  from: is.anything,
  onEvent: is.aFunction,
  onInterrupt: is.aFunction,
  notices: is.expect("an Observable of { name, value }", isObservable),
  use: is.someMiddleware,
  runId: is.aName,
  newId: is.aFunction,
};

export const OPERATOR_OPTIONS: is.Expectations = {
  ...RUN_OPTIONS,
  mode: is.oneOf("concat", "merge", "switch", "exhaust", "steer"),
  view: is.oneOf("result", "states", "progress", "events"),
  carryState: is.aBoolean,
  onFailure: is.aFunction,
};
