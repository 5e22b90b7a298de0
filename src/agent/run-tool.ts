import type { ModelMessage, Schema, Tool, ToolSet } from "ai";
import { isAsyncIterable, raise } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { messageOf, quote, sketch } from "../shared/wording.js";
import { textOf } from "../state/read-message.js";
import type { Sdk } from "./sdk.js";
import type { ModelSettings } from "./settings.js";
import type { Ctx, ToolsAndSettings, State } from "./setup.js";
import { jsonText, storable } from "./storable.js";
import { outputAsKeys, type ToolOutput } from "./tool-output.js";

/** Under this key a tool's options hold its step, and a tool says that it uses it. */
export const STEP = Symbol.for("rxfabric.step");

/** A tool's callbacks, which run in the model's step, have only `ctx`. */
export interface Step {
  readonly ctx: Ctx;
  readonly state?: State;
  readonly write?: (delta: Values) => void;
  readonly approval?: unknown;
}

export type ToolOptions = Parameters<NonNullable<Tool["execute"]>>[1] & { [STEP]: Step };

/** The tools that use their step, and so may wait. */
export type StepToolKind = "stepTool" | "graphTool";

export const kindOf = (tool: Tool) => (tool as { [STEP]?: StepToolKind })[STEP];

export const toolIn = (tools: ToolSet, name: string): Tool | undefined =>
  Object.hasOwn(tools, name) ? (tools[name] as Tool) : undefined;

const schemas = new WeakMap<object, Schema>();

/** The SDK's form of a schema. It keeps its JSON Schema, which the SDK would otherwise make at each call. */
export function schemaOf(sdk: Sdk, given: Tool["inputSchema"]): Schema {
  if (!schemas.has(given)) schemas.set(given, sdk.asSchema(given));
  return schemas.get(given)!;
}

export async function validate(sdk: Sdk, schema: Tool["inputSchema"], value: unknown) {
  const result = await schemaOf(sdk, schema).validate?.(value);
  if (result && !result.success) throw result.error;
  return (result ? result.value : value) as unknown;
}

export function contextFor(settings: ModelSettings, name: string, ctx: Ctx): unknown {
  const { toolsContext = {} } = settings as { toolsContext?: Values };
  return Object.hasOwn(toolsContext, name) ? toolsContext[name] : ctx.context;
}

/** What a tool's `execute` and its callbacks are given. Few read `messages`, so those are made late. */
export async function toolOptions(
  sdk: Sdk,
  { tools, settings }: ToolsAndSettings,
  { name, id }: { readonly name: string; readonly id: string },
  messagesOf: () => ModelMessage[],
  step: Step,
): Promise<ToolOptions> {
  const { ctx } = step;
  const { contextSchema } = tools[name] as { contextSchema?: Tool["inputSchema"] };
  const given = contextFor(settings, name, ctx);
  const context = contextSchema ? await validate(sdk, contextSchema, given) : given;
  const { experimental_sandbox } = settings as Values;
  let messages: ModelMessage[] | undefined;
  return {
    toolCallId: id,
    abortSignal: ctx.signal,
    get messages() {
      return (messages ??= messagesOf());
    },
    // The names that `ai` 6 and 7 have for the context.
    ...{ experimental_context: context, context, experimental_sandbox },
    [STEP]: step,
  };
}

/** What the tool gives: its value, or the last that it yields. After `ms`, its signal aborts. */
export async function execute(tool: Tool, input: unknown, options: ToolOptions, ms?: number) {
  const { toolCallId } = options;
  const { ctx } = options[STEP];
  let timer: ReturnType<typeof setTimeout> | undefined;
  if (ms !== undefined) {
    const late = new AbortController();
    const reason = new DOMException(`The tool took longer than ${ms} ms.`, "TimeoutError");
    timer = setTimeout(() => late.abort(reason), ms);
    options.abortSignal = AbortSignal.any([ctx.signal, late.signal]);
  }
  try {
    const given: unknown = tool.execute!(input, options);
    if (!isAsyncIterable(given)) return await given;
    let output: unknown;
    for await (output of given) {
      ctx.signal.throwIfAborted();
      ctx.emit({ type: "tool-progress", toolCallId, output });
    }
    return output;
  } finally {
    clearTimeout(timer);
  }
}

/** The keys of a result's message, for a tool's value. */
export async function resultOf(
  tool: Tool,
  call: { readonly toolCallId: string; readonly input: unknown; readonly output: unknown },
  name: string,
): Promise<Values> {
  const { output } = call;
  const failure = mcpFailure(output);
  if (failure) return storedOutput(name, failure);
  if (!tool.toModelOutput) {
    const type = typeof output === "string" ? "text" : "json";
    return storedOutput(name, { type, value: output } as ToolOutput);
  }
  const keys = storedOutput(name, await tool.toModelOutput(call));
  // What JSON refuses is for `toModelOutput` alone.
  const page_output = jsonText(output) && JSON.stringify(storable(output));
  return page_output === undefined ? keys : { ...keys, page_output };
}

/** An MCP server reports a failure in its result. */
function mcpFailure(output: unknown): ToolOutput | undefined {
  const { isError, content, structuredContent } = Object(output) as Values;
  if (isError !== true || !(Array.isArray(content) || structuredContent)) return undefined;
  const message = (Array.isArray(content) && textOf({ content })) || "The tool failed.";
  if (structuredContent === undefined) return { type: "error-text", value: message };
  return { type: "error-json", value: { message, structuredContent } as never };
}

/** Throws if JSON would lose a part of the output, or refuse it. */
function storedOutput(name: string, given: ToolOutput): Values {
  try {
    const output = given.type === "content" ? storable(given) : given;
    JSON.stringify(output, refuseLoss);
    return outputAsKeys(output);
  } catch (cause) {
    const why = messageOf(cause).split("\n")[0];
    const message = `The result of the tool ${quote(name)} cannot be stored: ${why}. Return JSON data, or give the tool a toModelOutput.`;
    throw raise(new GraphError("UNSTORABLE_VALUE", message, { node: "tool", cause }));
  }
}

const KEPT_BY_JSON = /^\[object (Object|Array|Uint8Array|String|Number|Boolean|Null|Undefined)\]$/;

function refuseLoss(key: string, value: unknown): unknown {
  if (KEPT_BY_JSON.test(Object.prototype.toString.call(value))) return value;
  const what = typeof value === "bigint" ? "a bigint" : sketch(value);
  throw new TypeError(`${key === "value" ? "it" : quote(key)} is ${what}`);
}
