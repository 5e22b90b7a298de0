// Messages and questions in AG-UI's forms.
import type { Values } from "../../shared/plain.js";
import { sketch } from "../../shared/wording.js";
import type { ContentPart, Message } from "../../state/message.js";
import { approvalIn, failedWith } from "../../state/call-questions.js";
import { isFailure } from "../../state/call-results.js";
import { textOf, type Reply, type Result } from "../../state/read-message.js";
import { blocksOf, outcomeIn, parsed, type Block } from "../conversation/blocks.js";
import type { Question } from "../conversation/messages.js";
import { shownIdOf, type ClientCall } from "../conversation/client-calls.js";
import { contentOf, fileIn, filePart, objectsIn, textPart } from "../conversation/posted.js";
import { badRequest } from "../refusal.js";

const MEDIA = ["image", "audio", "video", "document"];

export function postedContent({ content }: Values): Message["content"] {
  if (typeof content === "string") return content;
  const parts = objectsIn(content, "Content that is not text").map(({ type, text, source }) => {
    if (type === "text") return textPart(text);
    if (!MEDIA.includes(type as string))
      throw badRequest(`A user's message cannot have a part of the type ${sketch(type)}.`);
    const { type: kind, mimeType, value } = Object(source) as Values;
    const isInline = kind === "data" && typeof mimeType === "string" && typeof value === "string";
    if (isInline) return filePart(`data:${mimeType};base64,${value}`, mimeType);
    return filePart(kind === "url" ? value : undefined, mimeType ?? `${String(type)}/*`);
  });
  return contentOf(parts);
}

/** The results that a client has added after the last reply, by the ids of their questions. */
export function postedResults(messages: readonly Values[], calls: readonly ClientCall[]): Values {
  const added = messages.slice(messages.findLastIndex(({ role }) => role === "assistant") + 1);
  const answers = calls.flatMap((call) => {
    const id = shownIdOf(call);
    const result = added.findLast(({ role, toolCallId }) => role === "tool" && toolCallId === id);
    return result ? [[call.questionId, answerIn(result)] as const] : [];
  });
  return Object.fromEntries(answers);
}

/** The protocol has only text, in which clients put an object as JSON. */
function answerIn({ content = "", error }: Values): unknown {
  if (typeof error === "string" && error) return failedWith(error);
  return typeof content === "string" && /^\s*[[{]/.test(content) ? parsed(content) : content;
}

function toParts(part: ContentPart): object[] {
  if (part.type === "text") return [{ type: "text", text: part.text ?? "" }];
  const file = fileIn(part);
  if (!file) return [];
  const type = MEDIA.find((kind) => file.mediaType.startsWith(`${kind}/`)) ?? "document";
  const { mediaType: mimeType, data, url } = file;
  return [
    { type, source: { type: data === undefined ? "url" : "data", mimeType, value: data ?? url } },
  ];
}

export interface AgUiMessage {
  readonly id: string;
  readonly role: string;
  readonly content?: unknown;
  readonly toolCalls?: readonly {
    readonly id: string;
    readonly type: "function";
    readonly function: { readonly name: string; readonly arguments: string };
  }[];
  readonly toolCallId?: string | undefined;
  readonly error?: string;
  readonly activityType?: string;
  /** What may still grow. It is not sent. */
  readonly live?: { readonly isTextOpen: boolean; readonly openCalls: readonly string[] };
}

const known = new WeakMap<Message, readonly AgUiMessage[]>();

/** A message that has not changed gives the same objects again. */
export const toMessages = (messages: readonly Message[]): AgUiMessage[] =>
  messages.flatMap((message) => {
    if (!known.has(message)) known.set(message, converted(message));
    return known.get(message)!;
  });

function converted(message: Message): AgUiMessage[] {
  const { msg_id: id, role, content } = message;
  if (message.role === "assistant") return ofReply(message);
  if (message.role === "tool") return ofResult(message);
  return [
    { id, role, content: Array.isArray(content) ? content.flatMap(toParts) : textOf(message) },
  ];
}

const asText = (value: unknown) => (typeof value === "string" ? value : JSON.stringify(value));

function ofResult(result: Result): AgUiMessage[] {
  const { msg_id: id, role, tool_call_id: toolCallId, page_output, approval } = result;
  // The provider has yet to run this call.
  if (Object(approval).approved) return [];
  const content = typeof page_output === "string" ? asText(parsed(page_output)) : textOf(result);
  return [{ id, role, content, toolCallId, ...(isFailure(result) && { error: content }) }];
}

/** Reasoning, a provider's results, sources and files are messages of their own here. */
function ofReply(reply: Reply): AgUiMessage[] {
  const { msg_id: id, role, reasoning_content } = reply;
  const blocks = blocksOf(reply);
  const isOpen = (kind: string) =>
    blocks.some((one) => one.kind === kind && "isOpen" in one && one.isOpen);
  const calls = blocks.filter((block) => block.kind === "call");
  const toolCalls = calls.map(({ id, name, text }) => ({
    id,
    type: "function" as const,
    function: { name, arguments: text },
  }));
  const content = textOf(reply);
  const live = {
    // A text goes on after a citation, so it stays open for as long as the reply does.
    isTextOpen: Boolean(reply.partial) || isOpen("text"),
    openCalls: calls.filter((call) => call.isOpen).map((call) => call.id),
  };

  const all: AgUiMessage[] = [];
  if (reasoning_content) {
    const live = { isTextOpen: isOpen("reasoning"), openCalls: [] };
    all.push({ id: `${id}:reasoning`, role: "reasoning", content: reasoning_content, live });
  }
  if (calls.length > 0) all.push({ id, role, ...(content && { content }), toolCalls, live });
  else if (content || !reply.partial) all.push({ id, role, content, live });
  const results = blocks.filter(({ kind, part }) => kind === "result" && !part.notes?.preliminary);
  const extras = blocks.filter(({ kind, part }) => kind === "extra" && part.type !== "custom");
  return [...all, ...[...results, ...extras].map((block) => ofBlock(`${id}:${block.key}`, block))];
}

function ofBlock(id: string, block: Block): AgUiMessage {
  if (block.kind === "extra") {
    const { type: activityType, providerMetadata, ...content } = block.shown;
    return { id, role: "activity", activityType, content };
  }
  const outcome = outcomeIn(block as Block & { kind: "result" });
  const keys = { id, role: "tool", toolCallId: block.part.toolCallId };
  return "output" in outcome
    ? { ...keys, content: asText(outcome.output) }
    : { ...keys, content: outcome.errorText, error: outcome.errorText };
}

export function toInterrupt(question: Question): object {
  const { id, key, value, schema, refused, until } = question;
  const approval = approvalIn(question);
  return {
    id,
    reason: approval ? "tool_call" : "input_required",
    message: typeof value === "string" ? value : undefined,
    toolCallId: approval?.toolCallId,
    responseSchema: schema,
    expiresAt: until === undefined ? undefined : new Date(until).toISOString(),
    metadata: { key, value, refused },
  };
}
