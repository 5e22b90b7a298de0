// The little that is read of a history that a client posts.
import { anId } from "../../durable/options.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import type { ContentPart } from "../../state/message.js";
import { INLINE_DATA } from "../accept.js";
import { isFileUrl } from "../files/address.js";
import { filesIn } from "../files/links.js";
import { badRequest } from "../refusal.js";

export function objectsIn(list: unknown, what: string): Values[] {
  if (Array.isArray(list) && list.every(isPlainObject)) return list;
  throw badRequest(`${what} must be a list of objects.`);
}

/** The last message of the user or the assistant. */
export const lastChatMessage = (messages: readonly Values[]): Values | undefined =>
  messages.findLast(({ role }) => role === "user" || role === "assistant");

export function idOf({ id }: Values): string {
  if (anId.accepts(id)) return id as string;
  throw badRequest(`The id of the new message must be ${anId.wants}.`);
}

export function textPart(text: unknown): ContentPart {
  if (typeof text === "string") return { type: "text", text };
  throw badRequest("A text part must have a text.");
}

/** `mediaType` counts only beside the URL of a thread's file, which does not tell it. */
export function filePart(url: unknown, mediaType: unknown, filename?: unknown): ContentPart {
  const inline = typeof url === "string" && INLINE_DATA.exec(url);
  if (!inline && !isFileUrl(url)) {
    const message =
      "A file must be sent inline, as base64 data, or by a URL that this thread gave it.";
    throw badRequest(message);
  }
  const type = inline ? inline[1] : mediaType;
  if (typeof type === "string" && type.startsWith("image/"))
    return { type: "image_url", image_url: { url } };
  return {
    type: "file",
    file: { file_data: url, ...(typeof filename === "string" && { filename }) },
  };
}

/** The reverse of `filePart`. Only a small file has its `data`. */
export function fileIn(part: ContentPart) {
  const holder = part.image_url ?? part.file;
  const { url: address, file_data: url = address, filename } = Object(holder) as Values;
  if (typeof url !== "string") return undefined;
  const inline = INLINE_DATA.exec(url);
  const mediaType = inline?.[1] ?? filesIn(holder)[0]?.mediaType;
  if (mediaType === undefined) return undefined;
  return { url, mediaType, data: inline ? url.slice(inline[0].length) : undefined, filename };
}

/** A lone text is kept as a string, which every node and provider reads. */
export const contentOf = (parts: readonly ContentPart[]): string | readonly ContentPart[] =>
  parts.length === 1 && parts[0]!.type === "text" ? parts[0]!.text! : parts;
