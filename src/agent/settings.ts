// What an agent does with each option of the AI SDK's calls and tools: it honours it, or refuses it.
import type { ToolSet, generateText } from "ai";
import { GraphError } from "../shared/graph-error.js";
import * as is from "../shared/options.js";
import { isPlainObject, isPromiseLike, type Values } from "../shared/plain.js";
import { didYouMean, quote, sketch } from "../shared/wording.js";

/** Those of `ai` 6 and 7 together. */
const HONOURED = [
  ...["maxOutputTokens", "temperature", "topP", "topK", "presencePenalty", "frequencyPenalty"],
  ...["stopSequences", "seed", "reasoning", "headers", "providerOptions", "timeout"],
  ...["toolChoice", "toolOrder", "activeTools", "experimental_activeTools"],
  ...["toolsContext", "runtimeContext", "experimental_sandbox", "experimental_download"],
  ...["telemetry", "experimental_telemetry", "include", "experimental_include", "onWarning"],
  ...["onLanguageModelCallStart", "experimental_onLanguageModelCallStart"],
  ...["onLanguageModelCallEnd", "experimental_onLanguageModelCallEnd"],
];

const WATCH = "Watch the run with its option onEvent, or with a middleware in use.";
const own = (option: string) => `Give the agent its own option ${option}.`;

/** With what to do instead. Each may also come with `experimental_` before it. */
const REFUSED = {
  model: own("model"),
  system: own("system"),
  instructions: own("system"),
  tools: own("tools"),
  prompt: own("prepare"),
  messages: own("prepare"),
  allowSystemInMessages: "System messages are always allowed. Leave them out with prepare.",
  output: own("outputSchema"),
  maxRetries: own("retry"),
  streamRetries: own("retry"),
  stopWhen: own("maxModelCalls"),
  toolCallConcurrency: own("toolConcurrency"),
  abortSignal: "Give the run its option signal.",
  context: "Give the run its option context.",
  prepareStep: "Give model, system, tools or settings as a function, or use prepare.",
  toolApproval: "Give the tool a needsApproval.",
  toolApprovalSecret: "Approvals are kept on the server, and need no signature.",
  repairToolCall: "The model is told of bad arguments, and tries again.",
  refineToolInput: "Put a transform into the tool's inputSchema.",
  toolCallers: "Let the model call the tools itself.",
  steering: "Send the thread another message.",
  transform: "Change the stream with the SDK's wrapLanguageModel.",
  includeRawChunks: "Read the stream with the SDK's wrapLanguageModel.",
  onStart: WATCH,
  onEnd: WATCH,
  onFinish: WATCH,
  onStepStart: WATCH,
  onStepEnd: WATCH,
  onStepFinish: WATCH,
  onStepError: WATCH,
  onToolCallStart: WATCH,
  onToolCallFinish: WATCH,
  onToolExecutionStart: WATCH,
  onToolExecutionEnd: WATCH,
  onChunk: WATCH,
  onError: WATCH,
  onAbort: WATCH,
};

type Refused = keyof typeof REFUSED;

/** Milliseconds. `stepMs` bounds a model call, as a plain number does. */
export interface Timeouts {
  readonly stepMs?: number;
  readonly firstChunkMs?: number;
  readonly chunkMs?: number;
  readonly toolMs?: number;
  /** By a tool's name with `Ms` after it. */
  readonly tools?: Readonly<Record<string, number>>;
}

/** What `generateText` takes, but for what the agent decides. */
export type ModelSettings = Omit<
  Parameters<typeof generateText>[0],
  Refused | `experimental_${Refused}` | "_internal" | "timeout"
> & { readonly timeout?: number | Timeouts };

const TIMEOUTS = {
  stepMs: is.aDelay,
  firstChunkMs: is.aDelay,
  chunkMs: is.aDelay,
  toolMs: is.aDelay,
  tools: is.expect(
    "an object of milliseconds",
    (value) => isPlainObject(value) && Object.values(value).every(is.aDelay.accepts),
  ),
};

const refusal = (where: string, why: string) =>
  new GraphError("INVALID_OPTION", `${where}: ${why}`);

export const timeoutsOf = ({ timeout }: ModelSettings): Timeouts =>
  typeof timeout === "number" ? { stepMs: timeout } : (timeout ?? {});

export function checkSettings(where: string, settings: unknown = {}): ModelSettings {
  if (!isPlainObject(settings))
    throw refusal(where, `settings must be an object, but is ${sketch(settings)}.`);
  for (const [name, value] of Object.entries(settings)) {
    if (value === undefined || HONOURED.includes(name)) continue;
    const bare = name.replace(/^experimental_/, "");
    const advice = Object.hasOwn(REFUSED, bare)
      ? ` ${REFUSED[bare as Refused]}`
      : didYouMean(name, HONOURED) || " An agent does not know that setting.";
    throw refusal(where, `settings must be an object without ${quote(name)}.${advice}`);
  }
  const timeouts = timeoutsOf(settings);
  if ("totalMs" in Object(timeouts))
    throw refusal(where, "settings.timeout cannot have totalMs. Give the run its option timeout.");
  is.checkOptions(`${where}, settings.timeout`, timeouts, TIMEOUTS);
  return settings;
}

export const isToolSet = (value: unknown) => isPlainObject(value) && !isPromiseLike(value);

const TOOL_SEARCH = Symbol.for("vercel.ai.toolSearch");

export function checkTools(where: string, tools: unknown): ToolSet {
  if (!isToolSet(tools))
    throw refusal(where, `tools must give an object, but gave ${sketch(tools)}.`);
  for (const [name, tool] of Object.entries(tools as Record<string, Values>)) {
    const fault = faultOf(tool);
    if (fault) throw refusal(where, `the tool ${quote(name)} ${fault}`);
  }
  return tools as ToolSet;
}

function faultOf(tool: Values): string | undefined {
  if (!is.anObject.accepts(tool) || !tool.inputSchema)
    return "has no inputSchema. Make it with the AI SDK's tool().";
  if (tool.execute !== undefined && !is.aFunction.accepts(tool.execute))
    return "has an execute that is no function. Give it one, or none to run it in the client.";
  if (tool.needsApproval && !tool.execute && tool.type !== "provider")
    return "runs in the client, which needsApproval cannot stop. Let the page ask before it runs the tool.";
  if (tool.needsApproval && !tool.execute)
    return "is run by its provider, which needsApproval cannot stop. Use the provider's own option for approvals.";
  if (tool.deferLoading || TOOL_SEARCH in tool)
    return "uses toolSearch or deferLoading, which work only in the SDK's own loop. Use the provider's own tool search, or give tools as a function of the state.";
  return undefined;
}
