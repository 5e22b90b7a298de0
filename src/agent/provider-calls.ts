import type { ModelMessage } from "ai";
import type { ReplyPart } from "../state/reply-parts.js";
import { lastUserAt } from "./history.js";

const partsIn = ({ content }: ModelMessage) =>
  (typeof content === "string" ? [] : content) as readonly ReplyPart[];

const isProviders = ({ type, providerExecuted }: ReplyPart) =>
  type === "tool-result" || (type === "tool-call" && providerExecuted);

export const hasProviderCalls = (message: ModelMessage) =>
  message.role === "assistant" && partsIn(message).some(isProviders);

/**
 * Without the halves of a provider's own calls, for which it would refuse every later request: a
 * call that an earlier turn left open, and a result whose call is not among the messages.
 */
export function withProviderCallsPaired(messages: ModelMessage[]): ModelMessage[] {
  const turnAt = lastUserAt(messages);
  const called = new Set<unknown>();
  const open = new Set<string>();
  const asked = new Map<unknown, string>();
  for (const [at, message] of messages.entries()) {
    for (const { type, toolCallId, approvalId, providerExecuted } of partsIn(message)) {
      if (type === "tool-call") called.add(toolCallId);
      if (type === "tool-call" && providerExecuted && at < turnAt) open.add(toolCallId!);
      if (type === "tool-result") open.delete(toolCallId!);
      if (type === "tool-approval-request") asked.set(approvalId, toolCallId!);
      if (type === "tool-approval-response") open.delete(asked.get(approvalId)!);
    }
  }

  const isWhole = ({ type, toolCallId }: ReplyPart) =>
    type === "tool-result" ? called.has(toolCallId) : !open.has(toolCallId!);
  // Code that a provider runs may call the graph's tools, and those calls and their results name it as their caller.
  const withoutCaller = (part: ReplyPart) => {
    const { providerOptions, ...rest } = part;
    const options = open.size > 0 && JSON.stringify(providerOptions);
    return options && [...open].some((id) => options.includes(JSON.stringify(id))) ? rest : part;
  };
  return messages.flatMap((message) => {
    if (message.role !== "assistant" && message.role !== "tool") return message;
    const content = partsIn(message).filter(isWhole).map(withoutCaller);
    return content.length > 0 ? ({ ...message, content } as unknown as ModelMessage) : [];
  });
}
