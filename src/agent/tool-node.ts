import type { ModelMessage, Tool, ToolSet } from "ai";
import { GraphError, type GraphErrorCode } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { messageOf, quote, quoteAll } from "../shared/wording.js";
import type { ToolCall } from "../state/message.js";
import { askApproval } from "./approval.js";
import { argumentsOf, callsOf, nameOf } from "../state/read-message.js";
import { lastReplyAt } from "./history.js";
import { STEP, execute, storedOutput, toOutput, type ToolOptions } from "./run-tool.js";
import { loadSdk, type Sdk } from "./sdk.js";
import { offerOf, type Ctx, type Setup, type State } from "./setup.js";
import { toModelMessages } from "./to-model-messages.js";
import type { ToolOutput } from "./tool-output.js";

interface Outcome {
  readonly output: ToolOutput;
  readonly approved_input?: unknown;
}

/** Trouble of the run itself, which a tool's own waits may meet. The model can do nothing about it. */
const ENDS_THE_RUN: readonly GraphErrorCode[] = [
  "UNANSWERED_INTERRUPT",
  "INVALID_ANSWER",
  "UNSTORABLE_VALUE",
  "MISSING_PACKAGE",
  "GRAPH_MISMATCH",
];

/** The node `tool`: one call of the last reply. Whatever goes wrong with it, the model is told. */
export const toolNode =
  (setup: Setup) =>
  async (state: State, ctx: Ctx): Promise<Values> => {
    const { messages, toolCall } = state;
    const replyAt = lastReplyAt(messages);
    const calls = callsOf(messages[replyAt]);
    const call = calls[toolCall.index]!;
    const { name } = toolCall;
    const resultOf = ({ output, ...rest }: Outcome) => ({
      role: "tool",
      tool_call_id: call.id,
      tool_name: name,
      ...storedOutput(name, output, ctx.node),
      ...rest,
    });

    const target = setup.handoffs?.get(name);
    if (target === undefined) {
      // The tools that the model was offered, so those for the messages before its reply.
      const before = { ...state, messages: [...messages].slice(0, replyAt) };
      const { tools } = await offerOf(setup, before, ctx);
      return { messages: resultOf(await outcomeOf(await loadSdk(), tools, call, state, ctx)) };
    }
    if (calls.find((other) => setup.handoffs!.has(nameOf(other))) !== call) {
      return { messages: resultOf(failed("An earlier call has handed the conversation over.")) };
    }
    const output = { type: "text", value: `Handed over to ${target}.` } as const;
    return { messages: resultOf({ output }), activeAgent: target };
  };

const failed = (value: string): Outcome => ({ output: { type: "error-text", value } });

async function outcomeOf(
  sdk: Sdk,
  tools: ToolSet,
  call: ToolCall,
  state: State,
  ctx: Ctx,
): Promise<Outcome> {
  const name = nameOf(call);
  const tool = Object.hasOwn(tools, name) ? (tools[name] as Tool) : undefined;
  if (!tool?.execute) {
    const names = quoteAll(Object.keys(tools).filter((other) => other !== name)) || "none";
    return failed(`There is no tool named ${quote(name)}. The tools are: ${names}.`);
  }
  const options = optionsOf(call, state, ctx);
  let written: unknown;
  let input: unknown;
  const misfit = (error: unknown) =>
    failed(`The arguments for ${quote(name)} are invalid: ${messageOf(error)}`);
  try {
    // Many models write nothing for a call with no arguments.
    written = JSON.parse(argumentsOf(call).trim() || "{}");
    input = await validate(sdk, tool, written);
  } catch (error) {
    return misfit(error);
  }

  const { needsApproval } = tool;
  // Decided once, or a step that starts over could run a call that was refused.
  const mustAsk =
    typeof needsApproval === "function"
      ? await ctx.once("needsApproval", async () => Boolean(await needsApproval(input, options)))
      : needsApproval;
  let edit = {};
  if (mustAsk) {
    const answer = await askApproval(
      ctx,
      { tool: name, input: written, toolCallId: call.id },
      tool,
    );
    const { approved, reason } = answer;
    if (!approved) return { output: { type: "execution-denied", ...(reason && { reason }) } };
    if (answer.input !== undefined) {
      edit = { approved_input: answer.input };
      try {
        input = await validate(sdk, tool, answer.input);
      } catch (error) {
        return { ...misfit(error), ...edit };
      }
    }
  }

  try {
    ctx.signal.throwIfAborted();
    return {
      output: await toOutput(tool, call.id, input, await execute(tool, input, options)),
      ...edit,
    };
  } catch (error) {
    if (error instanceof GraphError && ENDS_THE_RUN.includes(error.code)) throw error;
    return { ...failed(messageOf(error)), ...edit };
  }
}

async function validate(sdk: Sdk, { inputSchema }: Tool, value: unknown): Promise<unknown> {
  const result = await sdk.asSchema(inputSchema).validate?.(value);
  if (result && !result.success) throw result.error;
  return result ? result.value : value;
}

function optionsOf(call: ToolCall, { messages }: State, ctx: Ctx): ToolOptions {
  let before: ModelMessage[] | undefined;
  const { context } = ctx;
  return {
    toolCallId: call.id,
    abortSignal: ctx.signal,
    // Few tools read them, so they are converted only then.
    get messages() {
      return (before ??= toModelMessages(messages.slice(0, lastReplyAt(messages))));
    },
    // The names that `ai` 6 and 7 have for it.
    ...{ experimental_context: context, context },
    [STEP]: ctx,
  };
}
