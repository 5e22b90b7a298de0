import { Observable, type OperatorFunction } from "rxjs";
import type { StepContext } from "../engine/index.js";
import { describe } from "../plan/describe.js";
import type { GraphDescription } from "../plan/description.js";
import { DIRECTIONS, toMermaid, type Direction } from "../plan/mermaid.js";
import { checkOptions, oneOf } from "../shared/options.js";
import { PLAN, planIn, type Body, type Plan } from "../plan/plan.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import type { StepFunction } from "./node.js";
import { operator } from "./operator.js";
import { progress$, type Progress } from "./progress.js";
import type { EventOf, OperatorOptions, RunOptions, View, WithContext } from "./run-options.js";
import { startRun$, type Options } from "./start-run.js";
import { toAsyncIterable } from "./to-async-iterable.js";
import { events$, states$, type Start } from "./views.js";
import { withNodes } from "./with-nodes.js";

/** Any built graph that can do with `Context`. */
export interface Subgraph<Context> {
  /** For the compiler only. */
  readonly "~needs"?: (context: Context) => void;
  describe(): GraphDescription;
}

type RunArguments<State extends StateDefinition, Context, Chunk> = WithContext<
  RunOptions<State, Context, Chunk>,
  Context
>;

/** What an operator gives for each run, by its `view`. */
type Viewed<State extends StateDefinition, Chunk> = {
  result: StateOf<State>;
  states: StateOf<State>;
  progress: Progress<StateOf<State>>;
  events: EventOf<State, Chunk>;
};

/** A graph's type does not say what state its subgraphs have, so a path takes any function. */
type NodeAt<Path, State extends StateDefinition, Context, Chunk> =
  | Subgraph<Context>
  | (Path extends `${string}/${string}`
      ? | ((state: StateOf<State> & Values, ctx: StepContext<Context, Chunk>) => unknown)
        | CallableFunction
      : StepFunction<State, Context, Chunk>);

/**
 * A built graph. It never changes, and serves any number of runs at once. Its Observables are cold:
 * each subscription is one run, and unsubscribing cancels it.
 */
export class Graph<State extends StateDefinition, Context = unknown, Chunk = unknown> {
  /** For the compiler only. */
  declare readonly "~needs"?: (context: Context) => void;

  /** Graphs come from `GraphBuilder`. */
  constructor(plan: object) {
    Object.freeze(Object.defineProperty(this, PLAN, { value: plan }));
  }

  /** Runs the graph, and gives the final state. */
  run(
    input: DeltaOf<State>,
    ...[options]: RunArguments<State, Context, Chunk>
  ): Promise<StateOf<State>> {
    return new Promise((next, error) =>
      startRun$(planOf(this), input, options as Options).subscribe({ next, error }),
    );
  }

  /** The final state, then completion. */
  run$(
    input: DeltaOf<State>,
    ...[options]: RunArguments<State, Context, Chunk>
  ): Observable<StateOf<State>> {
    return new Observable((subscriber) =>
      startRun$(planOf(this), input, options as Options).subscribe(subscriber),
    );
  }

  /** The state after the input and after every delta. The last value is the final state. */
  states$(
    input: DeltaOf<State>,
    ...[options]: RunArguments<State, Context, Chunk>
  ): Observable<StateOf<State>> {
    return states$(starter(this, input, options));
  }

  /** Live state, the running nodes and the status, for a user interface. It never errors. */
  progress$(
    input: DeltaOf<State>,
    ...[options]: RunArguments<State, Context, Chunk>
  ): Observable<Progress<StateOf<State>>> {
    return progress$(starter(this, input, options), planOf(this));
  }

  /** Every event. A failed run gives its `run-end`, then errors. */
  events$(
    input: DeltaOf<State>,
    ...[options]: RunArguments<State, Context, Chunk>
  ): Observable<EventOf<State, Chunk>> {
    return events$(starter(this, input, options)) as Observable<EventOf<State, Chunk>>;
  }

  /** The events for `for await`. Leaving the loop cancels the run, and a reader that is far behind holds it back. */
  stream(
    input: DeltaOf<State>,
    ...[options]: RunArguments<State, Context, Chunk>
  ): AsyncIterableIterator<EventOf<State, Chunk>> {
    const start = starter(this, input, options);
    return toAsyncIterable(
      (held$) =>
        events$((hooks) => start({ ...hooks, held$ })) as Observable<EventOf<State, Chunk>>,
    );
  }

  /**
   * The graph as an operator from inputs to final states, or to another `view` of each run.
   *
   * @example
   * questions$.pipe(graph.operator({ mode: "switch" })).subscribe(render);
   * questions$.pipe(graph.operator({ mode: "switch", view: "progress" })).subscribe(renderLive);
   */
  operator<Fallback = never, Shown extends View = "result">(
    ...[options]: WithContext<OperatorOptions<State, Context, Chunk, Fallback, Shown>, Context>
  ): OperatorFunction<DeltaOf<State>, Viewed<State, Chunk>[NoInfer<Shown>] | Fallback> {
    return operator(planOf(this), options as Options) as OperatorFunction<unknown, never>;
  }

  /** The topology as JSON. */
  describe(): GraphDescription {
    return describe(planOf(this));
  }

  /** The topology as a Mermaid flowchart. */
  toMermaid(options: { readonly direction?: Direction } = {}): string {
    checkOptions("toMermaid()", options, { direction: oneOf(...DIRECTIONS) });
    return toMermaid(this.describe(), options.direction ?? "TD");
  }

  /**
   * A copy in which these nodes run other code, under the same options: for tests. A path names a
   * node in a subgraph.
   *
   * @example
   * const offline = graph.withNodes({ search: () => ({ hits: [] }), "billing/think": scripted });
   */
  withNodes<Path extends string>(nodes: {
    readonly [Key in Path]?: NodeAt<Key, State, Context, Chunk>;
  }): Graph<State, Context, Chunk> {
    return new Graph(withNodes(planOf(this), nodes, bodyOf));
  }
}

export function planOf(graph: unknown): Plan {
  const plan = planIn(graph);
  if (plan) return plan;
  const message = `Expected the result of a GraphBuilder's build(), but got ${sketch(graph)}.`;
  throw new GraphError("INVALID_GRAPH", message);
}

function starter(graph: unknown, input: unknown, options: unknown): Start {
  const plan = planOf(graph);
  return (hooks) => startRun$(plan, input, options as Options, hooks);
}

/** What the plan holds for a node. Anything unfit is passed on, for `build()` to report. */
export const bodyOf = (node: unknown): Body => planIn(node) ?? (node as Body);
