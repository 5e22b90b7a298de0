// Messages and questions in AG-UI's forms.
import type { Values } from "../../shared/plain.js";
import { sketch } from "../../shared/wording.js";
import type { ContentPart, Message } from "../../state/message.js";
import { textOf } from "../../state/read-message.js";
import { approvalIn, callsOf, isFailure, type Question } from "../conversation/messages.js";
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
    return filePart(isInline ? `data:${mimeType};base64,${value}` : kind === "url" && value);
  });
  return contentOf(parts);
}

function toParts(part: ContentPart): object[] {
  if (part.type === "text") return [{ type: "text", text: part.text ?? "" }];
  const file = fileIn(part);
  if (!file) return [];
  const type = MEDIA.find((kind) => file.mediaType.startsWith(`${kind}/`)) ?? "document";
  return [{ type, source: { type: "data", mimeType: file.mediaType, value: file.data } }];
}

export function toMessage(message: Message): object {
  const { msg_id: id, role } = message;
  const content = textOf(message);
  if (message.role === "tool") {
    const error = isFailure(message) && { error: content };
    return { id, role, content, toolCallId: message.tool_call_id, ...error };
  }
  if (role === "user" && Array.isArray(message.content))
    return { id, role, content: message.content.flatMap(toParts) };
  const toolCalls = callsOf(message).map(({ id, ...call }) => ({
    id,
    type: "function",
    function: call,
  }));
  if (toolCalls.length === 0) return { id, role, content };
  return { id, role, ...(content && { content }), toolCalls };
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
