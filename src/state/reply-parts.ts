// A reply's parts, which an agent keeps in `model_parts`, beside the chat keys.
import type { Values } from "../shared/plain.js";
import type { ToolCall } from "./message.js";
import { argumentsOf, callsOf, nameOf, textOf, type Reply } from "./read-message.js";

/** What the agent and a page need to know of a part. No provider is sent these. */
export interface PartNotes {
  /** More of it may come. */
  readonly open?: boolean;
  /** A page shows it, but it does not go back to the provider. */
  readonly unsent?: boolean;
  readonly citations?: unknown;
  /** What a page is told of a call's tool: `dynamic`, `title` and the like. */
  readonly tool?: Values;
  /** The provider's id for a call, if an earlier call of the reply has that id too. */
  readonly sentId?: string;
  /** What the SDK made of a call's arguments. It counts for as long as they are as `written`. */
  readonly parsed?: {
    readonly written: string;
    readonly input: unknown;
    readonly invalid?: string;
  };
  /** The call cannot start until the node `approval` has let it through. */
  readonly gated?: boolean;
  /** The call is for a client to run. */
  readonly client?: boolean;
  /** The provider may give this call's result in a later reply. */
  readonly deferred?: boolean;
  /** A provider's own result, where the model sees another form of it. */
  readonly output?: unknown;
  readonly preliminary?: boolean;
}

/**
 * One of the AI SDK's parts, a `source`, or a `tool-input`: a call that is still coming, or never ended.
 * As stored, a text has only its `length`, and the graph's own call only its id. So nothing is stored
 * twice, and an edit of `content` or `tool_calls` is what the model sees.
 */
export interface ReplyPart extends Values {
  readonly type: string;
  readonly length?: number;
  readonly text?: string;
  readonly toolCallId?: string;
  readonly toolName?: string;
  readonly providerExecuted?: boolean | undefined;
  readonly providerOptions?: Values | undefined;
  readonly notes?: PartNotes;
}

export const outlineIn = (reply: Reply) => (reply.model_parts ?? []) as readonly ReplyPart[];

/** A call that the graph must run, and not the provider. */
export const isOwnCall = (part: ReplyPart): boolean =>
  part.type === "tool-call" && !part.providerExecuted;

export const outlineOfCall = (reply: Reply, id: string): ReplyPart | undefined =>
  outlineIn(reply).find((part) => part.type === "tool-call" && part.toolCallId === id);

export const parsedOf = (call: ToolCall, notes: PartNotes | undefined) =>
  notes?.parsed?.written === argumentsOf(call) ? notes.parsed : undefined;

/** The parts in order, with their texts and calls filled in from the chat keys. */
export function partsOf(reply: Reply): ReplyPart[] {
  const texts = { reasoning: reply.reasoning_content ?? "", text: textOf(reply) };
  const outline = [...outlineIn(reply)];
  const lacks = (type: keyof typeof texts) =>
    texts[type] !== "" && !outline.some((part) => part.type === type);
  if (lacks("reasoning")) outline.unshift({ type: "reasoning" });
  if (lacks("text")) {
    const firstCall = outline.findIndex(({ type }) => type === "tool-call");
    outline.splice(firstCall < 0 ? outline.length : firstCall, 0, { type: "text" });
  }

  const calls = [...callsOf(reply)];
  const parts: ReplyPart[] = [];
  for (const [at, part] of outline.entries()) {
    const { type } = part;
    if (type === "text" || type === "reasoning") {
      const { length, ...rest } = part;
      const isLast = at === outline.findLastIndex((other) => other.type === type);
      const text = texts[type].slice(0, isLast ? undefined : length);
      texts[type] = texts[type].slice(text.length);
      parts.push({ ...rest, text });
    } else if (isOwnCall(part)) {
      const index = calls.findIndex(({ id }) => id === part.toolCallId);
      if (index >= 0) parts.push(callPart(calls.splice(index, 1)[0]!, part));
    } else parts.push(part);
  }
  for (const call of calls) parts.push(callPart(call));
  return parts;
}

function callPart(call: ToolCall, outline?: ReplyPart): ReplyPart {
  const parsed = parsedOf(call, outline?.notes);
  return {
    ...outline,
    type: "tool-call",
    toolCallId: call.id,
    toolName: nameOf(call),
    input: parsed ? parsed.input : inputOf(call),
  };
}

/** Providers refuse a past call whose arguments are no object. Its result says what was wrong. */
export function inputOf(call: ToolCall): unknown {
  if (call.type === "custom") return call.custom.input;
  try {
    const input: unknown = JSON.parse(argumentsOf(call));
    return typeof input === "object" && input !== null && !Array.isArray(input) ? input : {};
  } catch {
    return {};
  }
}
