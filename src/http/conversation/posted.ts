// The little that is read of a history that a client posts.
import { anId } from "../../durable/options.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import type { ContentPart } from "../../state/message.js";
import { INLINE_DATA } from "../accept.js";
import { badRequest } from "../refusal.js";

export function objectsIn(list: unknown, what: string): Values[] {
  if (Array.isArray(list) && list.every(isPlainObject)) return list;
  throw badRequest(`${what} must be a list of objects.`);
}

/** The last thing that either side has said. */
export const lastSpoken = (messages: readonly Values[]): Values | undefined =>
  messages.findLast(({ role }) => role === "user" || role === "assistant");

export function idOf({ id }: Values): string {
  if (anId.accepts(id)) return id as string;
  throw badRequest(`The id of the new message must be ${anId.wants}.`);
}

export function textPart(text: unknown): ContentPart {
  if (typeof text === "string") return { type: "text", text };
  throw badRequest("A text part must have a text.");
}

export function filePart(url: unknown, filename?: unknown): ContentPart {
  if (typeof url !== "string" || !INLINE_DATA.test(url))
    throw badRequest("A file must be sent inline, as base64 data, and not by its address.");
  if (url.startsWith("data:image/")) return { type: "image_url", image_url: { url } };
  return {
    type: "file",
    file: { file_data: url, ...(typeof filename === "string" && { filename }) },
  };
}

/** The reverse of `filePart`. */
export function fileIn(part: ContentPart) {
  const { url, file_data = url, filename } = Object(part.image_url ?? part.file) as Values;
  const found = typeof file_data === "string" && INLINE_DATA.exec(file_data);
  if (!found) return undefined;
  const [head, mediaType] = found;
  return {
    url: found.input,
    mediaType: mediaType!,
    data: found.input.slice(head.length),
    filename,
  };
}

/** A lone text is kept as a string, which every node and provider reads. */
export const contentOf = (parts: readonly ContentPart[]): string | readonly ContentPart[] =>
  parts.length === 1 && parts[0]!.type === "text" ? parts[0]!.text! : parts;
