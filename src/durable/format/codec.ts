import { GraphError } from "../../shared/graph-error.js";
import { hex } from "../../shared/hex.js";
import { damaged } from "../errors.js";
import { MissingClass, deserializeStored, serialize, type Serialized } from "./serialize.js";
import { TooLarge } from "./storable.js";
import { packTokens, unpackTokens } from "./tokens.js";
import { upgrade } from "./upgrade.js";

const FORMAT = 3;

/** The format version, the encoding, and a checksum of the rest. */
const HEAD = /^[123]:([jd]):([0-9a-f]{8}):/;

/** FNV-1a over UTF-16 units. */
function checksum(text: string): string {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hex(hash);
}

/** The checksum that an entry's text claims, which tells it from another entry. */
export const checksumOf = (text: string): string | undefined => HEAD.exec(text)?.[2];

/** Whether an entry's text is JSON, so that all in it is plain data. */
export const isJsonText = (text: string): boolean => HEAD.exec(text)?.[1] === "j";

/** An entry as text. Throws what `inspect` does. */
export function encode(entry: object, maxBytes = Infinity): string {
  const { encoding, body } = serialize(packTokens(entry, maxBytes), maxBytes);
  // No UTF-16 unit takes more than three bytes.
  const mayBeTooLarge = body.length * 3 > maxBytes;
  if (mayBeTooLarge && new TextEncoder().encode(body).length > maxBytes) throw new TooLarge();
  return `${FORMAT}:${encoding}:${checksum(body)}:${body}`;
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
  if (!head || checksum(body) !== head[2]) throw damaged(where());
  try {
    const entry = unpackTokens(
      deserializeStored({ encoding: head[1], body } as Serialized) as object,
    );
    return (format < FORMAT ? upgrade(entry) : entry) as T;
  } catch (error) {
    if (!(error instanceof MissingClass)) throw damaged(where());
    throw new GraphError("NEWER_FORMAT", `${where()} holds ${error.message}`);
  }
}
