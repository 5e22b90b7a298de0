import type { FlexibleSchema, Tool } from "ai";
import { planOf, type Graph } from "../api/graph.js";
import { aFunction, aName, checkOptions, required } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { toldWhole } from "../shared/role.js";
import type { DeltaOf, Shape, StateDefinition, StateOf } from "../state/define-state.js";
import type { Message } from "../state/message.js";
import { withoutToolErrors } from "../state/tool-errors.js";
import { DECLARATION, inStep, type NeedsApproval, type ToolStep } from "./step-tool.js";

/** The options of `graphTool`. */
export interface GraphToolOptions<
  State extends StateDefinition,
  Input,
  Result,
  Delta = DeltaOf<State>,
> {
  /** What the model is told that the tool is for. */
  readonly description: string;
  readonly inputSchema: FlexibleSchema<Input>;
  /** Makes the graph's input of the model's arguments. By default they are the input. */
  readonly toInput?: (input: Input) => Delta;
  /** Makes the tool's result of the final state. By default its `output`, or without one all of it. */
  readonly toResult?: (state: StateOf<State>) => Result;
  /** As for any tool: whether a call must be approved before the graph starts. */
  readonly needsApproval?: NeedsApproval<Input>;
}

const OPTIONS = {
  ...DECLARATION,
  description: required(aName),
  toInput: aFunction,
  toResult: aFunction,
};

/**
 * A graph as a tool of an `agent`. Each call runs it on a state of its own. Events, cancellation,
 * questions and durability reach inside, as in a subgraph.
 *
 * @example
 * const research = graphTool(researcher, {
 *   description: "Looks into a topic.",
 *   inputSchema: z.object({ topic: z.string() }),
 *   toInput: ({ topic }) => ({ messages: { role: "user", content: topic } }),
 * });
 */
export function graphTool<
  State extends StateDefinition,
  Context,
  Chunk,
  Input,
  Result = unknown,
  const Delta extends DeltaOf<State> = DeltaOf<State>,
>(
  graph: Graph<State, Context, Chunk>,
  options: GraphToolOptions<State, Input, Result, Delta>,
): Tool<Input, Result> {
  const plan = planOf(graph);
  const { shape } = plan;
  checkOptions("graphTool()", options, OPTIONS);
  const byDefault = (state: unknown) =>
    shape.byName.has("output")
      ? (state as Values).output
      : withoutInnerErrors(shape, state as Values);
  const { toInput = (input) => input, toResult = byDefault, ...declaration } = options;
  if (toResult === byDefault && !shape.byName.has("output")) toldWhole.add(plan);

  const execute = async (input: Input, { ctx }: ToolStep) =>
    toResult(await ctx.call("graph", graph as never, toInput(input) as never)) as Result;
  return inStep("graphTool", { ...declaration, execute });
}

/** A tool's result is shown to clients, and the errors of the graph's own tools must not go with it. */
function withoutInnerErrors({ slots }: Shape, state: Values): Values {
  const mask = withoutToolErrors(undefined, () => {});
  const masked = slots
    .filter(({ name, rules }) => rules.kind === "messages" && state[name])
    .map(({ name }) => [name, (state[name] as Message[]).map(mask)] as const);
  return { ...state, ...Object.fromEntries(masked) };
}
