import { parse, stringify } from "devalue";
import { ExtendMessage, RemoveMessages, Replace, isDirective } from "../../state/directives.js";
import { GraphError } from "../../shared/graph-error.js";
import { isPlainObject } from "../../shared/plain.js";
import { damaged } from "../errors.js";
import { TooLarge, inspect } from "./storable.js";

const FORMAT = 1;

/** The format version, `j` for JSON or `d` for devalue, and a checksum of the rest. */
const HEAD = /^(\d+):([jd]):([0-9a-f]{8}):/;

const isBuffer = (value: unknown): value is Buffer => globalThis.Buffer?.isBuffer(value);

/** devalue refuses a key `__proto__`, which JSON from outside may well have. */
const hasProtoKey = (value: unknown): value is object =>
  isPlainObject(value) && Object.hasOwn(value, "__proto__");

/** devalue would store the whole buffer, with whatever else it holds. */
const viewsPart = (value: unknown): value is ArrayBufferView =>
  ArrayBuffer.isView(value) && value.byteLength < value.buffer.byteLength;

const withOwnBuffer = ({ constructor, buffer, byteOffset, byteLength }: ArrayBufferView): unknown =>
  Reflect.construct(constructor, [buffer.slice(byteOffset, byteOffset + byteLength)]);

const REDUCERS = {
  Buffer: (value: unknown) => isBuffer(value) && [value.toString("base64")],
  Part: (value: unknown) => viewsPart(value) && [withOwnBuffer(value)],
  Entries: (value: unknown) => hasProtoKey(value) && Object.entries(value),
  Replace: (value: unknown) => isDirective(value) && value.directive === "replace" && [value.value],
  RemoveMessages: (value: unknown) =>
    isDirective(value) && value.directive === "removeMessages" && [value.ids],
  ExtendMessage: (value: unknown) =>
    isDirective(value) && value.directive === "extendMessage" && [value.id, value.text],
};

const REVIVERS = {
  Buffer: ([text]: [string]) => Buffer.from(text, "base64"),
  Part: ([view]: [unknown]) => view,
  Entries: (entries: [string, unknown][]) => Object.fromEntries(entries),
  Replace: ([value]: [unknown]) => new Replace(value),
  RemoveMessages: ([ids]: [string[]]) => new RemoveMessages(ids),
  ExtendMessage: ([id, text]: [string, string]) => new ExtendMessage(id, text),
};

/** FNV-1a over UTF-16 units. */
function checksum(text: string): string {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return (hash >>> 0).toString(16).padStart(8, "0");
}

const escapeLoneSurrogates = (json: string): string =>
  json.replace(/\p{Surrogate}/gu, (unit) => `\\u${unit.charCodeAt(0).toString(16)}`);

/** An entry as text. Throws what `inspect` does. */
export function encode(entry: object, maxBytes = Infinity): string {
  const { isJson } = inspect(entry, maxBytes);
  const body = isJson ? JSON.stringify(entry) : escapeLoneSurrogates(stringify(entry, REDUCERS));
  // No UTF-16 unit takes more than three bytes.
  const mayBeTooLarge = body.length * 3 > maxBytes;
  if (mayBeTooLarge && new TextEncoder().encode(body).length > maxBytes) throw new TooLarge();
  return `${FORMAT}:${isJson ? "j" : "d"}:${checksum(body)}:${body}`;
}

/** `where` names the entry in an error. */
export function decode<T>(text: string, where: () => string): T {
  const format = Number(/^(\d+):/.exec(text)?.[1]);
  if (format > FORMAT) {
    const message = `${where()} has format ${format}, and this rxfabric reads up to ${FORMAT}. Upgrade rxfabric.`;
    throw new GraphError("NEWER_FORMAT", message);
  }
  const head = HEAD.exec(text);
  const body = head ? text.slice(head[0].length) : "";
  if (!head || format !== FORMAT || checksum(body) !== head[3]) throw damaged(where());
  try {
    return (head[2] === "j" ? JSON.parse(body) : parse(body, REVIVERS)) as T;
  } catch {
    throw damaged(where());
  }
}
