// What a list of chat messages says about tool calls and their results.
import type { Message, MessageInput, ToolCall } from "../state/message.js";
import { callsOf, nameOf, type Result } from "../state/read-message.js";

export const lastReplyAt = (messages: readonly Message[]): number =>
  messages.findLastIndex(({ role }) => role === "assistant");

/** How many replies in a row have called tools, since a user spoke or a model gave its answer. */
export function roundsOfCalls(messages: readonly Message[]): number {
  let rounds = 0;
  for (let at = messages.length - 1; at >= 0; at--) {
    const message = messages[at]!;
    if (callsOf(message).length > 0) rounds++;
    else if (message.role === "user" || message.role === "assistant") break;
  }
  return rounds;
}

const failedResult = (call: ToolCall, content: string) =>
  ({
    role: "tool",
    tool_call_id: call.id,
    tool_name: nameOf(call),
    output_type: "error-text",
    content,
  }) as const satisfies MessageInput;

const STOPPED = "The turn was stopped before this call gave a result. It may or may not have run.";

/**
 * The messages as providers demand them: after each reply, one result for each of its calls, in
 * their order. A result whose call is missing is left out.
 */
export function withCallsClosed(messages: readonly Message[]): Message[] {
  const results = new Map<ToolCall, Result>();
  // Some providers use the same ids in every reply, so a result belongs to the latest such call.
  const open = new Map<string, ToolCall[]>();
  for (const message of messages) {
    const calls = callsOf(message);
    for (const { id } of calls) open.set(id, []);
    for (const call of calls) open.get(call.id)!.push(call);
    const answered = message.role === "tool" && open.get(message.tool_call_id)?.shift();
    if (answered) results.set(answered, message);
  }
  return messages.flatMap((message): Message[] => {
    if (message.role === "tool") return [];
    const resultOf = (call: ToolCall, index: number): Result =>
      results.get(call) ?? {
        ...failedResult(call, STOPPED),
        msg_id: `${message.msg_id}:${index}`,
        node_name: null,
      };
    return [message, ...callsOf(message).map(resultOf)];
  });
}
