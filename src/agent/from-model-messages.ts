import type { ModelMessage } from "ai";
import type { MessageInput, ToolCall } from "../state/message.js";
import { inputOf, isOwnCall, type ReplyPart } from "../state/reply-parts.js";
import { checkList } from "./check-list.js";
import { jsonText, storable } from "./storable.js";
import { outputAsKeys } from "./tool-output.js";

/**
 * The AI SDK's messages as a node writes them to `appendMessages()`: one for each reply, and one
 * for each tool result. `toModelMessages` gives them back.
 *
 * @example
 * const { response } = await generateText({ model, messages: toModelMessages(state.messages) });
 * return { messages: fromModelMessages(response.messages) };
 */
export function fromModelMessages(messages: readonly ModelMessage[]): MessageInput[] {
  checkList("fromModelMessages", messages);
  return storable(messages).flatMap((message): MessageInput[] => {
    if (message.role === "assistant") {
      const { content } = message;
      const parts = typeof content === "string" ? [{ type: "text", text: content }] : content;
      // The SDK's record of an approval is for its own loop, and no provider reads it.
      const said = parts.filter(({ type }) => type !== "tool-approval-request");
      return [{ ...replyOf(said as ReplyPart[]), ...optionsOf(message) }];
    }
    if (message.role !== "tool") {
      return [{ role: message.role, content: message.content, ...optionsOf(message) }];
    }
    const results = message.content.filter((part) => part.type === "tool-result");
    return results.map((part) => ({
      role: "tool",
      tool_call_id: part.toolCallId,
      tool_name: part.toolName,
      ...outputAsKeys(part.output),
      // A message's own options count for its last part, as in the SDK.
      ...optionsOf(part === results.at(-1) && !part.providerOptions ? message : part),
    }));
  });
}

const optionsOf = ({ providerOptions }: { providerOptions?: object | undefined }) =>
  providerOptions ? { provider_options: providerOptions } : {};

/** The text of all parts of one type. */
export const joinedText = (parts: readonly ReplyPart[], type: string): string | null =>
  parts.map((part) => (part.type === type ? part.text : "")).join("") || null;

/** A reply's keys, from its whole parts. A call's `text` is its arguments as the model wrote them. */
export function replyOf(parts: readonly ReplyPart[]) {
  const calls = parts.filter(isOwnCall).map(callOf);
  const outline = parts.map(outlineOf);
  return {
    role: "assistant" as const,
    content: joinedText(parts, "text"),
    reasoning_content: joinedText(parts, "reasoning"),
    tool_calls: calls.length > 0 ? calls : null,
    ...(!isPlain(outline) && { model_parts: outline }),
  };
}

const callOf = ({ toolCallId, toolName, text, input }: ReplyPart): ToolCall => ({
  id: toolCallId!,
  type: "function",
  function: { name: toolName!, arguments: text ?? JSON.stringify(input ?? {}) },
});

/** The part without what the chat keys hold. */
export function outlineOf(part: ReplyPart): ReplyPart {
  if (part.type === "text" || part.type === "reasoning") {
    const { text, ...rest } = part;
    return { ...rest, length: text!.length };
  }
  if (!isOwnCall(part)) return part;
  const { toolName, text, input, providerExecuted, invalid, ...rest } = part;
  const json = jsonText(input);
  const isAsWritten = json === undefined || json === JSON.stringify(inputOf(callOf(part)));
  if (isAsWritten && invalid === undefined) return rest;
  const parsed = {
    written: text ?? json!,
    input: JSON.parse(json ?? "{}") as unknown,
    ...(invalid !== undefined && { invalid: invalid as string }),
  };
  return { ...rest, notes: { ...part.notes, parsed } };
}

const PLAIN_ORDER = /^(reasoning,)?(text,)?(tool-call,)*$/;

/** Whether the chat keys say it all. */
const isPlain = (outline: readonly ReplyPart[]): boolean =>
  PLAIN_ORDER.test(outline.map(({ type }) => `${type},`).join("")) &&
  outline.every((part) => !part.providerOptions && !part.providerExecuted && !part.notes);
