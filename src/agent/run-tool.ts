import type { Tool } from "ai";
import { isAsyncIterable, raise } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import { messageOf, quote, sketch } from "../shared/wording.js";
import { storable } from "./from-model-messages.js";
import { textOf } from "../state/read-message.js";
import type { Ctx } from "./setup.js";
import { outputAsKeys, type ToolOutput } from "./tool-output.js";

/** Under this key a tool's options hold its step's `ctx`, and a tool says that it uses it. */
export const STEP = Symbol.for("rxfabric.step");

export type ToolOptions = Parameters<NonNullable<Tool["execute"]>>[1] & { readonly [STEP]: Ctx };

/** What the tool gives: its value, or the last that it yields. */
export async function execute(tool: Tool, input: unknown, options: ToolOptions): Promise<unknown> {
  const given: unknown = tool.execute!(input, options);
  if (!isAsyncIterable(given)) return given;
  const { toolCallId, [STEP]: ctx } = options;
  let output: unknown;
  for await (output of given) {
    ctx.signal.throwIfAborted();
    ctx.emit({ type: "tool-progress", toolCallId, output });
  }
  return output;
}

/** A tool's value as the model is to see it. */
export async function toOutput(
  tool: Tool,
  toolCallId: string,
  input: unknown,
  output: unknown,
): Promise<ToolOutput> {
  // An MCP server reports a failure in its result.
  const { isError, content } = Object(output) as { isError?: unknown; content?: unknown };
  if (isError === true && Array.isArray(content)) {
    return { type: "error-text", value: textOf({ content }) || "The tool failed." };
  }
  if (tool.toModelOutput) return tool.toModelOutput({ toolCallId, input, output });
  return typeof output === "string"
    ? { type: "text", value: output }
    : { type: "json", value: output as never };
}

/** The keys of a result's message. Throws if JSON would lose a part of the output, or refuse it. */
export function storedOutput(name: string, output: ToolOutput, node: string) {
  try {
    JSON.stringify(output, refuseLoss);
  } catch (cause) {
    const why = messageOf(cause).split("\n")[0];
    const message = `The result of the tool ${quote(name)} cannot be stored: ${why}. Return JSON data, or give the tool a toModelOutput.`;
    throw raise(new GraphError("UNSTORABLE_VALUE", message, { node, cause }));
  }
  return outputAsKeys(output.type === "content" ? (storable(output) as ToolOutput) : output);
}

const KEPT_BY_JSON = /^\[object (Object|Array|String|Number|Boolean|Null|Undefined)\]$/;

function refuseLoss(key: string, value: unknown): unknown {
  if (KEPT_BY_JSON.test(Object.prototype.toString.call(value))) return value;
  const what = typeof value === "bigint" ? "a bigint" : sketch(value);
  throw new TypeError(`${key === "value" ? "it" : quote(key)} is ${what}`);
}
