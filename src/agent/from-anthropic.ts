// A history that was imported in the blocks of Anthropic's API, as chat messages.
import type { Values } from "../shared/plain.js";
import type { ContentPart, Message } from "../state/message.js";
import type { ReplyPart } from "../state/reply-parts.js";
import { replyOf } from "./from-model-messages.js";

const BLOCKS = /^(tool_use|tool_result|thinking|redacted_thinking)$/;

const isBlock = ({ type, source }: ContentPart): boolean =>
  BLOCKS.test(type) || ((type === "image" || type === "document") && source !== undefined);

const hasBlocks = ({ content }: Message): boolean =>
  Array.isArray(content) && content.some(isBlock);

export const withoutBlocks = (messages: readonly Message[]): readonly Message[] =>
  messages.some(hasBlocks) ? messages.flatMap(converted) : messages;

function converted(message: Message): Message[] {
  if (!hasBlocks(message)) return [message];
  const blocks = message.content as ContentPart[];
  if (message.role === "assistant")
    return [{ ...message, ...replyOf(blocks.flatMap(asReplyPart)) }];
  if (message.role === "tool") return [{ ...message, content: blocks.map(asResultPart) }];
  const results = blocks.filter(({ type }) => type === "tool_result").map(asResult);
  const content = blocks.filter(({ type }) => type !== "tool_result").map(asUserPart);
  return content.length > 0 ? [...results, { ...message, content }] : results;
}

/** The blocks of Anthropic's own tools are left out: the text after them says what they found. */
function asReplyPart(block: ContentPart): ReplyPart | [] {
  const thought = (text: unknown, anthropic: Values) => ({
    type: "reasoning",
    text: text as string,
    providerOptions: { anthropic },
  });
  switch (block.type) {
    case "text":
      return { type: "text", text: block.text ?? "" };
    case "thinking":
      return thought(block.thinking ?? "", { signature: block.signature });
    case "redacted_thinking":
      return thought("", { redactedData: block.data });
    case "tool_use": {
      const { id, name, input } = block;
      return { type: "tool-call", toolCallId: id as string, toolName: name as string, input };
    }
    default:
      return [];
  }
}

function asResult({ tool_use_id, content = "", is_error }: ContentPart): Message {
  const parts = Array.isArray(content) ? (content as ContentPart[]) : undefined;
  const errorText = is_error ? parts?.map(({ text }) => text ?? "").join("\n") : undefined;
  return {
    role: "tool",
    msg_id: `result:${String(tool_use_id)}`,
    node_name: null,
    tool_call_id: tool_use_id as string,
    content: errorText ?? parts?.map(asResultPart) ?? String(content),
    output_type: is_error ? "error-text" : "text",
  };
}

function asResultPart(block: ContentPart): ContentPart {
  const part = asUserPart(block);
  if (part.type !== "file" || !block.source) return part;
  const { data, mediaType } = part;
  const kind = block.type === "image" ? "image" : "file";
  return (block.source as Values).type === "url"
    ? { type: `${kind}-url`, url: data }
    : { type: `${kind}-data`, data, mediaType };
}

function asUserPart(block: ContentPart): ContentPart {
  if (!block.source) return block;
  const { type, data, url, media_type } = block.source as Record<string, string | undefined>;
  if (type === "text") return { type: "text", text: data ?? "" };
  if (type !== "base64" && type !== "url") return block;
  const mediaType = media_type ?? (block.type === "image" ? "image/*" : "application/pdf");
  return { type: "file", data: data ?? url, mediaType };
}
