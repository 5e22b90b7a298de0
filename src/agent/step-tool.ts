import type { FlexibleSchema, Tool } from "ai";
import type { StepContext } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import { aFunction, aName, checkOptions, expect, required } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import type { DeltaOf, FieldSpecs, StateOf } from "../state/define-state.js";
import type { Approval } from "./approval.js";
import type { AgentState, Defined } from "./options.js";
import { STEP, type StepToolKind, type ToolOptions } from "./run-tool.js";

/** What a `stepTool` is given beside its input. `Fields` is the type of the agent's `fields`. */
export interface ToolStep<Fields extends FieldSpecs = FieldSpecs, Context = unknown> {
  /** As it was when the model had made the call. */
  readonly state: StateOf<AgentState<Fields, unknown>>;
  readonly ctx: StepContext<Context>;
  /** Writes to the agent's `fields`. All writes land with the result, and none if the tool throws. */
  readonly write: (delta: FieldSpecs extends Fields ? Values : DeltaOf<Defined<Fields>>) => void;
  readonly toolCallId: string;
  /** Aborts with `ctx.signal`, and at the tool's timeout. */
  readonly signal: AbortSignal;
  /** The answer that approved the call, with any keys of your own, if one was asked for. */
  readonly approval: (Approval & Values) | undefined;
}

/** Whether a call must be approved first. */
export type NeedsApproval<Input, Fields extends FieldSpecs = FieldSpecs, Context = unknown> =
  | boolean
  | ((
      input: Input,
      step: Pick<ToolStep<Fields, Context>, "state" | "ctx" | "toolCallId">,
    ) => boolean | PromiseLike<boolean>);

/** The options of `stepTool`. */
export interface StepToolOptions<Input, Result, Fields extends FieldSpecs, Context> {
  /** What the model is told that the tool is for. */
  readonly description?: string;
  readonly inputSchema: FlexibleSchema<Input>;
  readonly execute: (
    input: Input,
    step: ToolStep<Fields, Context>,
  ) => Result | PromiseLike<Result> | AsyncIterable<Result>;
  readonly needsApproval?: NeedsApproval<Input, Fields, Context>;
}

export const DECLARATION = {
  description: aName,
  inputSchema: required(
    expect("a schema that the AI SDK takes", (value) => Object(value) === value),
  ),
  needsApproval: expect(
    "true, false or a function",
    (value) => typeof value === "boolean" || aFunction.accepts(value),
  ),
};

/**
 * A tool of an `agent` that has what a node has: the state, the step's `ctx`, and a way to write.
 *
 * @example
 * const todo = stepTool({
 *   description: "Adds an item to the to-do list.",
 *   inputSchema: z.object({ item: z.string() }),
 *   execute({ item }, { write }) {
 *     write({ todos: [item] });
 *     return "Added.";
 *   },
 * });
 */
export function stepTool<Input, Result, Fields extends FieldSpecs = FieldSpecs, Context = unknown>(
  options: StepToolOptions<Input, Result, Fields, Context>,
): Tool<Input, Result> {
  checkOptions("stepTool()", options, { ...DECLARATION, execute: required(aFunction) });
  return inStep("stepTool", options);
}

/** The AI SDK's form of a tool whose functions take a step. */
export function inStep<Input, Result, Fields extends FieldSpecs, Context>(
  kind: StepToolKind,
  { execute, needsApproval, ...declaration }: StepToolOptions<Input, Result, Fields, Context>,
): Tool<Input, Result> {
  function stepIn({ [STEP]: step, toolCallId, abortSignal: signal }: Partial<ToolOptions> = {}) {
    if (!step) throw misplaced(kind);
    return { ...step, toolCallId, signal } as never;
  }
  return {
    ...declaration,
    // A refusal rejects, as a caller of the SDK's tools expects.
    execute: (input: Input, options?: ToolOptions) =>
      options?.[STEP] ? execute(input, stepIn(options)) : Promise.reject(misplaced(kind)),
    needsApproval:
      typeof needsApproval === "function"
        ? (input: Input, options?: ToolOptions) => needsApproval(input, stepIn(options))
        : needsApproval,
    [STEP]: kind,
  } as unknown as Tool<Input, Result>;
}

function misplaced(kind: StepToolKind): GraphError {
  const instead = kind === "graphTool" ? "call graph.run() in" : "use";
  const message = `A ${kind} runs only among the tools of agent() or team(). Elsewhere, ${instead} a tool of your own.`;
  return new GraphError("INVALID_OPTION", message);
}
