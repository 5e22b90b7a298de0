import type { Message, ToolCall } from "./message.js";

export type Reply = Extract<Message, { role: "assistant" }>;
export type Result = Extract<Message, { role: "tool" }>;

/** For a field of a called graph, whose kind is not known. */
export const looksLikeMessages = (value: unknown): value is readonly Message[] =>
  Array.isArray(value) &&
  value.every(
    (item: Partial<Message> | null) => item?.msg_id !== undefined && item.role !== undefined,
  );

export const nameOf = (call: ToolCall): string =>
  call.type === "custom" ? call.custom.name : call.function.name;

export const argumentsOf = (call: ToolCall): string =>
  call.type === "custom" ? JSON.stringify(call.custom.input) : call.function.arguments;

export const callsOf = (message: Message | undefined): readonly ToolCall[] =>
  (message?.role === "assistant" && message.tool_calls) || [];

export function textOf({ content }: Pick<Message, "content">): string {
  if (content === null || typeof content === "string") return content ?? "";
  return content.map((part) => (part.type === "text" ? part.text : "")).join("");
}
