// Which values are files. A text or a buffer that could as well be anything else is not.
import {
  LEAST_FILE_BYTES,
  LEAST_FILE_LETTERS,
  fromBase64,
  isFileBytes,
} from "../../durable/format/files.js";
import { bytesOf, classOfBytes } from "../../durable/format/kinds.js";
import type { Values } from "../../shared/plain.js";
import { INLINE_DATA } from "../accept.js";

export interface FileKind {
  readonly mediaType: string;
  /** How the state holds it: as a data URL, as bare base64, or in this class of bytes. */
  readonly form: "url" | "base64" | "Uint8Array" | "Buffer" | "ArrayBuffer";
}

const UNKNOWN = "application/octet-stream";

/** How files begin. */
const SIGNATURES: readonly (readonly [start: RegExp, mediaType: string])[] = [
  [/^\x89PNG\r\n/, "image/png"],
  [/^\xff\xd8\xff/, "image/jpeg"],
  [/^GIF8[79]a/, "image/gif"],
  [/^RIFF.{4}WEBP/s, "image/webp"],
  [/^RIFF.{4}WAVE/s, "audio/wav"],
  [/^%PDF-/, "application/pdf"],
];

/** Under which keys the AI SDK, MCP and the providers put a file beside its type. */
const DATA_KEYS = ["data", "image", "base64", "bytes", "blob"];

function declaredBy(holder: Values, key: string): string | undefined {
  if (!DATA_KEYS.includes(key)) return undefined;
  const declared = holder.mediaType ?? holder.mimeType ?? holder.media_type ?? holder.mime_type;
  if (typeof declared === "string") return declared;
  if (holder.format === "mp3") return "audio/mpeg";
  if (holder.format === "wav") return "audio/wav";
  return holder.type === "image" || holder.type === "data" ? UNKNOWN : undefined;
}

function typeOf(start: Uint8Array, declared: string | undefined): string | undefined {
  if (declared !== undefined && declared !== UNKNOWN && /^[^*]+\/[^*]+$/.test(declared))
    return declared;
  const text = String.fromCharCode(...start.subarray(0, 12));
  return SIGNATURES.find(([signature]) => signature.test(text))?.[1] ?? (declared && UNKNOWN);
}

/** Nothing unless the value, which `holder` has under `key`, is a file that is worth a URL. */
export function fileKindOf(value: unknown, holder: Values, key: string): FileKind | undefined {
  if (typeof value === "string") {
    if (value.length < LEAST_FILE_LETTERS) return undefined;
    const inline = INLINE_DATA.exec(value);
    if (inline) return { mediaType: inline[1]!, form: "url" };
    const mediaType = typeOf(fromBase64(value.slice(0, 16)), declaredBy(holder, key));
    const isBase64 = mediaType && !/[^\w+/=\r\n-]/.test(value);
    return isBase64 ? { mediaType, form: "base64" } : undefined;
  }
  if (!isFileBytes(value) || bytesOf(value).length < LEAST_FILE_BYTES) return undefined;
  const form = classOfBytes(value) as FileKind["form"];
  const mediaType = typeOf(bytesOf(value), declaredBy(holder, key));
  return mediaType ? { mediaType, form } : undefined;
}

/** The content of a value that is a file. */
export const contentOf = (file: unknown): Uint8Array =>
  typeof file === "string"
    ? fromBase64(file.slice(INLINE_DATA.exec(file)?.[0].length ?? 0))
    : bytesOf(file);

/** A message's text stays text, whatever it looks like. */
export const isMessageText = (holder: Values, key: string): boolean =>
  key === "text" || (key === "content" && "role" in holder && holder.role !== "tool");
