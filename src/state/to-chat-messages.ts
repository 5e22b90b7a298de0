import { checkOptions, expect } from "../shared/options.js";
import type { Message, ToolCall } from "./message.js";

type TextParts = { type: "text"; text: string }[];
type UserParts = (TextParts[number] | { type: "image_url"; image_url: { url: string } })[];

/** A message as a chat completions API takes it. */
export type ChatMessage =
  | { role: "system"; content: string | TextParts; name?: string }
  | { role: "developer"; content: string | TextParts; name?: string }
  | { role: "user"; content: string | UserParts; name?: string }
  | { role: "assistant"; content: string | TextParts | null; tool_calls?: ToolCall[] }
  | { role: "tool"; content: string | TextParts; tool_call_id: string };

type ChatOptions = { readonly keep?: readonly string[] };

const OPTIONS = {
  keep: expect(
    "a list of keys",
    (keys) => Array.isArray(keys) && keys.every((key) => typeof key === "string"),
  ),
};

/**
 * Keeps only the keys that a chat completions API takes: `role`, `content`, and where they are set
 * `name`, `refusal`, `tool_calls` and `tool_call_id`. `keep` names more, such as
 * `"reasoning_content"`: some providers demand a thinking model's keys back, and some refuse them.
 *
 * @example
 * await openai.chat.completions.create({ model, messages: toChatMessages(state.messages) });
 */
export function toChatMessages(messages: readonly Message[], options: ChatOptions): ChatMessage[];
export function toChatMessages(messages: readonly Message[]): ChatMessage[];
export function toChatMessages(messages: readonly Message[], options?: ChatOptions): ChatMessage[] {
  // As a callback of `map`, it is given an index here.
  if (options !== undefined && typeof options !== "number")
    checkOptions("toChatMessages()", options, OPTIONS);
  return messages.map((message) => {
    const { role, content, name, refusal, tool_calls, tool_call_id } = message;
    const calls = Array.isArray(tool_calls) && tool_calls.length > 0 ? tool_calls : undefined;
    const extras = Object.entries({ name, refusal, tool_calls: calls, tool_call_id });
    const kept = (options?.keep ?? []).map((key) => [key, message[key]] as const);
    return {
      role,
      // Only a message that calls tools may go without content.
      content: content ?? (calls ? null : ""),
      ...Object.fromEntries([...extras, ...kept].filter(([, value]) => value != null)),
    } as ChatMessage;
  });
}
