// The call that a step of the nodes `approval` and `tool` is about.
import type { Tool } from "ai";
import type { Values } from "../shared/plain.js";
import { messageOf, quote, quoteAll } from "../shared/wording.js";
import { resultKeys, tasksOf, type Task } from "../state/call-results.js";
import { argumentsOf, callsOf, type Reply, type Result } from "../state/read-message.js";
import { outlineOfCall, parsedOf } from "../state/reply-parts.js";
import { readerNameBeside } from "./large-results.js";
import { currentReply } from "./next-step.js";
import { toolIn, toolOptions, validate, type ToolOptions } from "./run-tool.js";
import { loadSdk } from "./sdk.js";
import { timeoutsOf } from "./settings.js";
import { toolsAndSettingsOf, type Ctx, type Setup, type State } from "./setup.js";
import { hashOf } from "./text.js";
import { toModelMessages } from "./to-model-messages.js";
import { View } from "./view.js";

export interface StepCall {
  readonly reply: Reply;
  readonly task: Task;
  readonly index: number;
  /** The keys that tie a result to the call. */
  readonly keys: Values;
  /** What has been written of its result so far. */
  readonly result: Result | undefined;
}

/** Nothing if the call has been removed from the messages. */
export function callOf(state: State): StepCall | undefined {
  const { index, id } = state.toolCall;
  const reply = currentReply(state);
  const task = reply && tasksOf(reply)[index];
  if (!reply || task?.id !== id) return undefined;
  const keys = resultKeys(reply, task, index);
  const found = state.messages.findLast(
    (message) => message === reply || message.msg_id === keys.msg_id,
  );
  return { reply, task, index, keys, result: found?.role === "tool" ? found : undefined };
}

export const failed = (content: string): Values => ({ output_type: "error-text", content });

export interface PreparedCall {
  readonly tool: Tool;
  readonly options: ToolOptions;
  /** The arguments as the model wrote them, or as an approver did. */
  readonly written: unknown;
  /** What the tool's schema has made of them. */
  readonly input: unknown;
  readonly timeout: number | undefined;
}

/** What it takes to run the call, or else the result that says why it cannot run. */
export async function prepareCall(
  setup: Setup,
  state: State,
  ctx: Ctx,
  { reply, task, index }: StepCall,
  approvedInput?: unknown,
): Promise<PreparedCall | { readonly refusal: Values }> {
  const { name } = task;
  const call = callsOf(reply)[index]!;
  const { invalid } = parsedOf(call, outlineOfCall(reply, task.id)?.notes) ?? {};
  if (invalid !== undefined) return { refusal: failed(invalid) };

  // The tools that the model was offered, so those for the messages before its reply.
  const before = () => [...state.messages].slice(0, state.messages.lastIndexOf(reply));
  const readsState = [setup.options.tools, setup.options.settings].some(
    (option) => typeof option === "function",
  );
  const earlier = () => ({ ...state, messages: before() });
  let offered = await toolsAndSettingsOf(setup, readsState ? earlier() : state, ctx);
  if (name === readerNameBeside(offered.tools))
    offered = { ...offered, tools: new View(setup, earlier(), ctx, offered.tools).withReader() };
  const tool = toolIn(offered.tools, name);
  if (!tool) {
    const names = quoteAll(Object.keys(offered.tools).filter((other) => other !== name)) || "none";
    return { refusal: failed(`There is no tool named ${quote(name)}. The tools are: ${names}.`) };
  }

  const sdk = await loadSdk();
  const options = await toolOptions(sdk, offered, task, () => toModelMessages(before()), {
    state,
    ctx,
  });
  const { tools, toolMs } = timeoutsOf(offered.settings);
  try {
    // Many models write nothing for a call with no arguments.
    const written: unknown =
      approvedInput === undefined ? JSON.parse(argumentsOf(call).trim() || "{}") : approvedInput;
    const input = await validate(sdk, tool.inputSchema, written);
    return { tool, options, written, input, timeout: tools?.[`${name}Ms`] ?? toolMs };
  } catch (error) {
    return { refusal: failed(`The arguments for ${quote(name)} are invalid: ${messageOf(error)}`) };
  }
}

/** Names an effect by its call. A subgraph that is tried again may have another call in this step. */
export function effectKey({ reply, task, index }: StepCall): string {
  const text = argumentsOf(callsOf(reply)[index]!);
  return `${task.name} ${task.id} ${hashOf(text).toString(36)}`;
}
