import { DEFAULT_MAX_STEP_BYTES } from "../../durable/format/encode-checked.js";
import { fromBytes } from "../../durable/format/kinds.js";
import { toBase64 } from "../../shared/bytes.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { Refusal, badRequest } from "../refusal.js";
import { hashIn } from "./address.js";
import { isMessageText } from "./recognize.js";
import type { ShownFile } from "./shown-files.js";

/** A short body can name a large file many times over. */
const MOST_BYTES = (DEFAULT_MAX_STEP_BYTES / 4) * 3;

type Change = (hash: string, path: string) => unknown;

/** Parsed JSON with something else for each URL of the thread's files. `path` is the last two keys. */
function mapUrls(json: unknown, threadId: string, change: Change): unknown {
  const visit = (value: unknown, holder: Values, outer: string, key: string): unknown => {
    if (Array.isArray(value)) return value.map((item) => visit(item, {}, "", ""));
    if (isPlainObject(value)) {
      const members = Object.entries(value);
      return Object.fromEntries(members.map(([at, member]) => [at, visit(member, value, key, at)]));
    }
    const hash = isMessageText(holder, key) ? undefined : hashIn(value, threadId);
    return hash === undefined ? value : change(hash, `${outer}.${key}`);
  };
  return visit(json, {}, "", "");
}

/** The parts of a message take a file in one form, whichever it had. */
const FORMS = new Map<string, ShownFile["form"]>([
  ["image_url.url", "url"],
  ["file.file_data", "url"],
  ["input_audio.data", "base64"],
]);

function valueOf({ bytes, mediaType }: ShownFile, form: ShownFile["form"]): unknown {
  if (form === "url") return `data:${mediaType};base64,${toBase64(bytes)}`;
  return form === "base64" ? toBase64(bytes) : fromBytes(form, new Uint8Array(bytes).buffer);
}

/** What a client has posted, with the file in the place of each URL of its thread's. */
export async function withPostedFiles<T>(
  posted: T,
  threadId: string,
  find: (hash: string) => Promise<ShownFile | undefined>,
): Promise<T> {
  const named: string[] = [];
  mapUrls(posted, threadId, (hash) => named.push(hash));
  if (named.length === 0) return posted;

  const files = new Map<string, ShownFile>();
  let bytes = 0;
  for (const hash of named) {
    const file = files.get(hash) ?? (await find(hash));
    if (!file) throw badRequest(`This thread has no file ${hash}. Send the file itself.`);
    files.set(hash, file);
    bytes += file.bytes.length;
    if (bytes > MOST_BYTES) {
      const message = `The body names more than ${MOST_BYTES} bytes of files. Send fewer.`;
      throw new Refusal(413, "LIMIT_EXCEEDED", message);
    }
  }
  return mapUrls(posted, threadId, (hash, path) => {
    const file = files.get(hash)!;
    return valueOf(file, FORMS.get(path) ?? file.form);
  }) as T;
}
