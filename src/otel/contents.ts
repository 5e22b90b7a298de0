// What `recordState` adds to an agent's spans, in the conventions' forms.
import type { Attributes } from "@opentelemetry/api";
import type { ModelResponse } from "../shared/model-watch.js";
import type { Values } from "../shared/plain.js";
import { toolCallIn } from "../shared/role.js";
import type { Message } from "../state/message.js";
import { argumentsOf, callsOf, textOf, type Result } from "../state/read-message.js";

/** Backends drop or refuse larger attributes. */
export const MAX_JSON = 32_000;
const MAX_TEXT = MAX_JSON / 4;

/** Shortens one value, since cutting the whole attribute would leave broken JSON. */
function short(value: unknown): unknown {
  const text = typeof value === "string" ? value : (JSON.stringify(value) ?? "");
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : value;
}

/** A file is named by its type alone. */
function partOf({ type, text, toolCallId: id, toolName: name, ...rest }: Values): object {
  if (type === "text" || type === "reasoning") return { type, content: short(text) };
  if (type === "tool-call") return { type: "tool_call", id, name, arguments: short(rest.input) };
  if (type !== "tool-result") return { type, mime_type: rest.mediaType };
  const response = short(rest.result ?? Object(rest.output).value ?? rest.output);
  return { type: "tool_call_response", id, response };
}

const partsIn = ({ content }: Values): object[] =>
  typeof content === "string"
    ? [partOf({ type: "text", text: content })]
    : (content as Values[]).map(partOf);

/** As many of the last items as fit. */
function lastOf<Item>(items: readonly Item[], room = MAX_JSON): Item[] {
  let from = items.length;
  for (; from > 0; from--) {
    room -= JSON.stringify(items[from - 1]).length + 1;
    if (room < 1) break;
  }
  return items.slice(from);
}

const messageOf = (message: Values) => ({
  role: message.role,
  parts: lastOf(partsIn(message), MAX_JSON - 100),
});

export function inputAttributes(prompt: readonly Values[]): Attributes {
  const system = prompt.filter(({ role }) => role === "system").flatMap(partsIn);
  const messages = prompt.filter(({ role }) => role !== "system").map(messageOf);
  return {
    ...(system.length > 0 && { "gen_ai.system_instructions": JSON.stringify(lastOf(system)) }),
    "gen_ai.input.messages": JSON.stringify(lastOf(messages)),
  };
}

const FINISH_REASONS: Values = { "tool-calls": "tool_call", "content-filter": "content_filter" };

export function outputAttributes({ content, finishReason }: ModelResponse): Attributes {
  const finish_reason = FINISH_REASONS[finishReason] ?? finishReason;
  const reply = { ...messageOf({ role: "assistant", content }), finish_reason };
  return { "gen_ai.output.messages": JSON.stringify([reply]) };
}

export function callAttributes(state: Values, result: Values | undefined): Attributes {
  const { id } = toolCallIn(state);
  const isCall = (call: { id: string }) => call.id === id;
  const reply = (state.messages as Message[]).findLast((one) => callsOf(one).some(isCall));
  const call = callsOf(reply).find(isCall);
  return {
    "gen_ai.tool.call.arguments": call && (short(argumentsOf(call)) as string),
    "gen_ai.tool.call.result": result?.role
      ? (short(textOf(result as Result)) as string)
      : undefined,
  };
}
