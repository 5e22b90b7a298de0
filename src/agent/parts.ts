// A reply's parts, kept beside its chat keys so that it can go back to the provider as it came.
import type { AssistantModelMessage, ToolCallPart } from "ai";
import type { Values } from "../shared/plain.js";
import type { ToolCall } from "../state/message.js";
import { argumentsOf, callsOf, nameOf, textOf, type Reply } from "../state/read-message.js";

export type ReplyPart = Exclude<AssistantModelMessage["content"], string>[number];

/**
 * A part without what the chat keys hold: text has its `length`, and a call its id. So nothing is
 * stored twice, and an edit of `content` or `tool_calls` is what the model sees.
 */
type Outline = Values & { readonly type: string; readonly length?: number };

/** A call that the graph must run, and not the provider. */
export const isOwnCall = (part: ReplyPart): part is ToolCallPart =>
  part.type === "tool-call" && !part.providerExecuted;

const PLAIN_ORDER = /^(reasoning,)?(text,)?(tool-call,)*$/;

/** Nothing if the chat keys say it all. */
export function outlineOf(parts: readonly ReplyPart[]): Outline[] | undefined {
  const isPlain =
    PLAIN_ORDER.test(parts.map(({ type }) => `${type},`).join("")) &&
    parts.every(
      (part: Partial<Record<"providerOptions" | "providerExecuted" | "type", unknown>>) =>
        !part.providerOptions && !part.providerExecuted,
    );
  if (isPlain) return undefined;
  return parts.map((part): Outline => {
    if (part.type === "text" || part.type === "reasoning") {
      const { text, ...rest } = part;
      return { ...rest, length: text.length };
    }
    if (!isOwnCall(part)) return { ...part };
    const { toolName, input, providerExecuted, ...rest } = part;
    return rest;
  });
}

/** `inputs` holds the arguments that an approver put in the place of a call's own. */
export function partsOf(reply: Reply, inputs: ReadonlyMap<ToolCall, unknown>): ReplyPart[] {
  const outline = [...((reply.model_parts ?? []) as readonly Outline[])];
  const texts = { reasoning: reply.reasoning_content ?? "", text: textOf(reply) };
  const lacks = (type: string) => !outline.some((part) => part.type === type);
  if (lacks("reasoning")) outline.unshift({ type: "reasoning" });
  if (lacks("text")) {
    const firstCall = outline.findIndex(({ type }) => type === "tool-call");
    outline.splice(firstCall < 0 ? outline.length : firstCall, 0, { type: "text" });
  }
  const calls = [...callsOf(reply)];
  const callPart = (call: ToolCall): ToolCallPart => ({
    type: "tool-call",
    toolCallId: call.id,
    toolName: nameOf(call),
    input: inputs.has(call) ? inputs.get(call) : inputOf(call),
  });

  const parts = outline.flatMap((part, at): object[] => {
    const { type } = part;
    if (type === "text" || type === "reasoning") {
      const { length, ...rest } = part;
      const isLast = at === outline.findLastIndex((other) => other.type === type);
      const text = texts[type].slice(0, isLast ? undefined : length);
      texts[type] = texts[type].slice(text.length);
      return text || rest.providerOptions ? [{ ...rest, text }] : [];
    }
    if (type !== "tool-call" || part.providerExecuted) return [part];
    const index = calls.findIndex(({ id }) => id === part.toolCallId);
    return index < 0 ? [] : [{ ...part, ...callPart(calls.splice(index, 1)[0]!) }];
  });
  return [...(parts as ReplyPart[]), ...calls.map(callPart)];
}

/** Providers refuse a past call whose arguments are no object. Its result says what was wrong. */
function inputOf(call: ToolCall): unknown {
  if (call.type === "custom") return call.custom.input;
  try {
    const input: unknown = JSON.parse(argumentsOf(call));
    return typeof input === "object" && input !== null && !Array.isArray(input) ? input : {};
  } catch {
    return {};
  }
}
