import type { Middleware } from "../engine/index.js";
import { compile, withNodeDefaults } from "../plan/compile.js";
import { START, type END } from "../plan/names.js";
import type { DraftLink, DraftNode } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import type { Shape, StateDefinition, StateOf } from "../state/define-state.js";
import { Graph, bodyOf, type Subgraph } from "./graph.js";
import type { CheckedNode, NodeOptions } from "./node.js";
import type { Router, StateFilter } from "./routes.js";
import type { RunLimits } from "./run-options.js";

/** The options of `build`. */
export interface BuildOptions<
  State extends StateDefinition = StateDefinition<Values>,
  Context = unknown,
> extends RunLimits {
  readonly name?: string;
  /** A durable run stays on the version that first claimed it. `2` and `"2"` are the same. */
  readonly version?: string | number | undefined;
  /** Whether a node with no way out leads to `END`, or is a defect. True by default. */
  readonly autoConnectEnd?: boolean;
  /** What becomes of an arrival that a join can never use. An error by default. */
  readonly onStall?: "error" | "drop";
  /** For each of its own nodes that has no such option. */
  readonly nodeDefaults?: Pick<NodeOptions<State, Context>, "retry" | "timeout">;
  /** Middleware around every attempt of its nodes, those of subgraphs included. */
  readonly use?: readonly Middleware<StateOf<State>, Context>[];
}

/** Of some names, the literals that are not known. A name that is computed is left to `build()`. */
type Strays<Name extends string, Known> = Name extends Known
  ? never
  : Record<never, never> extends Record<Name, true>
    ? never
    : Name;

/** Before the first node of a chain, and so when used statement by statement, any name will do. */
type IfKnown<Name extends string, Nodes, Also, Then, Else> = [Nodes] extends [never]
  ? Then
  : [Strays<Name, Nodes | Also>] extends [never]
    ? Then
    : Else;

type Checked<Name extends string, Nodes, Also> = IfKnown<Name, Nodes, Also, Name, Nodes | Also>;

/**
 * Declares a graph. Each method changes the builder and returns it; in a chain, the compiler checks
 * node names. `Context` types the caller's dependencies, and `Chunk` what nodes `emit`.
 *
 * @example
 * const graph = new GraphBuilder(State)
 *   .addNode("plan", plan)
 *   .addNode("act", act)
 *   .addEdge("plan", "act")
 *   .setEntryPoint("plan")
 *   .build();
 */
export class GraphBuilder<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
  Nodes extends string = never,
> {
  private readonly shape: Shape;
  private readonly nodes: DraftNode[] = [];
  private readonly links: DraftLink[] = [];

  constructor(state: State) {
    if (!Array.isArray((state as Partial<Shape> | undefined)?.slots)) {
      const message = `GraphBuilder takes the result of defineState(), but got ${sketch(state)}.`;
      throw new GraphError("INVALID_GRAPH", message);
    }
    this.shape = state as unknown as Shape;
  }

  /** Adds a function, or a built graph as a subgraph, under a name. */
  addNode<Name extends string, Node>(
    name: Name,
    node: CheckedNode<State, Context, Chunk, Node> | Subgraph<Context>,
    options: NodeOptions<State, Context, Chunk> = {},
  ): GraphBuilder<State, Context, Chunk, Nodes | Name> {
    this.nodes.push({ name, body: bodyOf(node), settings: copyOf(options) });
    return this as never;
  }

  /** Sends every step of `source` on to `target`. Edges into a join merge in this order. */
  addEdge<Source extends string, Target extends string>(
    source: Checked<Source, Nodes, typeof START>,
    target: Checked<Target, Nodes, typeof END>,
    options: { readonly group?: string; readonly stateFilter?: StateFilter<State> } = {},
  ): GraphBuilder<State, Context, Chunk, Nodes> {
    this.links.push({ source, target, settings: copyOf(options) } as DraftLink);
    return this;
  }

  /** Lets `router` pick, after each step of `source`, among `possibleTargets`. */
  addConditionEdge<Source extends string, Target extends string, Picked extends string = never>(
    source: Checked<Source, Nodes, typeof START>,
    router: Router<State, Context, Picked> &
      IfKnown<
        NoInfer<Picked>,
        NoInfer<Target>,
        never,
        unknown,
        { readonly "not among possibleTargets": Exclude<Picked, Target> }
      >,
    options: {
      readonly possibleTargets: readonly Checked<Target, Nodes, typeof END>[];
      readonly group?: string;
    },
  ): GraphBuilder<State, Context, Chunk, Nodes> {
    this.links.push({ source, router, settings: copyOf(options ?? {}) } as DraftLink);
    return this;
  }

  /** Starts runs at this node: the same as `addEdge(START, name)`. */
  setEntryPoint<Name extends string>(
    name: Checked<Name, Nodes, never>,
  ): GraphBuilder<State, Context, Chunk, Nodes> {
    this.links.push({ source: START, target: name, settings: {} });
    return this;
  }

  /** Checks the graph, and throws `INVALID_GRAPH` with every defect. Later changes leave it alone. */
  build(options: BuildOptions<State, Context> = {}): Graph<State, Context, Chunk> {
    const { shape, nodes, links } = this;
    const draft = { shape, nodes: [...nodes], links: [...links], settings: copyOf(options) };
    return new Graph(withNodeDefaults(compile(draft)));
  }
}

/** Copies options three levels deep, so that the caller cannot change a built graph through them. */
function copyOf(options: unknown, levels = 3): never {
  if (levels === 0 || !isPlainObject(options)) return options as never;
  const entries = Object.entries(options).map(([name, value]): [string, unknown] => [
    name,
    Array.isArray(value) ? [...value] : copyOf(value, levels - 1),
  ]);
  return Object.fromEntries(entries) as never;
}
