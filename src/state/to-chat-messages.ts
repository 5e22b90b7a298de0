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

/**
 * Keeps only the keys that a chat completions API takes: `role`, `content`, and where they are set
 * `name`, `refusal`, `tool_calls` and `tool_call_id`.
 *
 * @example
 * await openai.chat.completions.create({ model, messages: toChatMessages(state.messages) });
 */
export const toChatMessages = (messages: readonly Message[]): ChatMessage[] =>
  messages.map(({ role, content, name, refusal, tool_calls, tool_call_id }) => {
    const calls = Array.isArray(tool_calls) && tool_calls.length > 0 ? tool_calls : undefined;
    const extras = Object.entries({ name, refusal, tool_calls: calls, tool_call_id });
    return {
      role,
      // Only a message that calls tools may go without content.
      content: content ?? (calls ? null : ""),
      ...Object.fromEntries(extras.filter(([, value]) => value != null)),
    } as ChatMessage;
  });
