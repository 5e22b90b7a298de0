import type { AssistantModelMessage, ModelMessage, ToolCallPart } from "ai";
import { isPlainObject } from "../shared/plain.js";
import type { MessageInput, ToolCall } from "../state/message.js";
import { checkList } from "./check-list.js";
import { isOwnCall, outlineOf, type ReplyPart } from "./parts.js";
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
  return (storable(messages) as ModelMessage[]).flatMap((message): MessageInput[] => {
    if (message.role === "assistant") return [fromReply(message)];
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

const stringified = ({ input }: ToolCallPart) => JSON.stringify(input ?? {});

export function fromReply(message: AssistantModelMessage, argumentsOf = stringified) {
  const { content } = message;
  const parts: ReplyPart[] =
    typeof content === "string"
      ? [{ type: "text", text: content }]
      : // The SDK's record of an approval is for its own loop, and no provider reads it.
        content.filter(({ type }) => type !== "tool-approval-request");
  const joined = (type: "text" | "reasoning") =>
    parts.map((part) => (part.type === type ? part.text : "")).join("") || null;
  const calls = parts.filter(isOwnCall).map((part): ToolCall => ({
    id: part.toolCallId,
    type: "function",
    function: { name: part.toolName, arguments: argumentsOf(part) },
  }));
  const outline = outlineOf(parts);
  return {
    role: "assistant" as const,
    content: joined("text"),
    reasoning_content: joined("reasoning"),
    tool_calls: calls.length > 0 ? calls : null,
    ...(outline && { model_parts: outline }),
    ...optionsOf(message),
  };
}

const optionsOf = ({ providerOptions }: { providerOptions?: object | undefined }) =>
  providerOptions ? { provider_options: providerOptions } : {};

/** Without the SDK's many keys that are `undefined`, and with a URL as its text. */
export function storable(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(storable);
  if (value instanceof URL) return value.href;
  if (!isPlainObject(value)) return value;
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([key, item]) => [key, storable(item)]));
}
