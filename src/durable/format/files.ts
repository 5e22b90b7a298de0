// Every file in an entry's text is base64, whether its value is a data URL, bytes, or JSON in a
// string. So files are taken out of the text and put back there, and nothing else needs to know.
import { toBase64 } from "../../shared/bytes.js";
import { bytesOf, kindOf, tagOf } from "./kinds.js";

/** A smaller file is not worth a row and a request of its own. Most of a model's signatures are smaller. */
export const LEAST_FILE_BYTES = 8 * 2 ** 10;
export const LEAST_FILE_LETTERS = Math.ceil(LEAST_FILE_BYTES / 3) * 4;
/** A longer value is stored in pieces, like any other. */
const MOST_FILE_BYTES = 48 * 2 ** 20;

const HEAD = "3:f:";
const PLACE = /^(\d+)=([0-9a-f]{64})$/;
const NOT_BASE64 = /[^A-Za-z0-9+/]/g;

/** A browser has no synchronous SHA-256, so there files stay in their entries. */
const nodeCrypto = () => globalThis.process?.getBuiltinModule?.("node:crypto");

export const canHash = (): boolean => nodeCrypto() !== undefined;

export const sha256 = (bytes: Uint8Array): string =>
  nodeCrypto()!.createHash("sha256").update(bytes).digest("hex");

export const fromBase64 = (text: string): Uint8Array => bytesOf(Buffer.from(text, "base64"));

/** A to Z, a to z, the digits, `/` and `+`. */
const isLetter = (code: number): boolean =>
  (code >= 97 && code <= 122) ||
  (code >= 65 && code <= 90) ||
  (code >= 47 && code <= 57) ||
  code === 43;

/** The first stretch of base64 that is long enough for a file. It skips most of any other text. */
export function nextBase64(text: string, from = 0): [start: number, end: number] | undefined {
  // The last two letters may be padding.
  const least = LEAST_FILE_LETTERS - 2;
  let start = from;
  let checked = from;
  while (start + least <= text.length) {
    let at = start + least - 1;
    while (at >= checked && isLetter(text.charCodeAt(at))) at--;
    const isStretch = at < checked;
    checked = start + least;
    if (isStretch) return [start, endOfBase64(text, start, checked)];
    start = at + 1;
  }
  return undefined;
}

/** Leaves out a last group that its bytes would not give back letter for letter. */
function endOfBase64(text: string, start: number, checked: number): number {
  NOT_BASE64.lastIndex = checked;
  const end = NOT_BASE64.exec(text)?.index ?? text.length;
  const whole = end - ((end - start) % 4);
  const isPadded = /^(.[AQgw]==|..[AEIMQUYcgkosw048]=)$/.test(text.slice(whole, whole + 4));
  return isPadded && end - whole >= 2 ? whole + 4 : whole;
}

/** The other typed arrays hold numbers. */
export const isFileBytes = (value: unknown): boolean =>
  kindOf(value) === "bytes" && /^(Uint8Array|ArrayBuffer)$/.test(tagOf(value));

/** Whether a value is, or has in its text, a file that must not be cut if it is to be stored once. */
export function holdsFile(value: unknown): boolean {
  if (typeof value === "string")
    return value.length <= (MOST_FILE_BYTES / 3) * 4 && nextBase64(value) !== undefined;
  return isFileBytes(value) && bytesOf(value).length <= MOST_FILE_BYTES;
}

/** An entry's text as it is stored. Its files are added to `files`, by their hashes. */
export function withoutFiles(text: string, files: Map<string, Uint8Array>): string {
  let found = nextBase64(text);
  if (!found || !canHash()) return text;
  const places: string[] = [];
  const rest: string[] = [];
  let restLength = 0;
  let from = 0;
  for (; found; found = nextBase64(text, from)) {
    const [start, end] = found;
    const bytes = fromBase64(text.slice(start, end));
    const hash = sha256(bytes);
    files.set(hash, bytes);
    rest.push(text.slice(from, start));
    restLength += start - from;
    places.push(`${restLength}=${hash}`);
    from = end;
  }
  // `join` copies. A sum of slices would keep the whole text alive.
  return [HEAD, places.join(), ":", ...rest, text.slice(from)].join("");
}

export const namesFiles = (stored: string): boolean => stored.startsWith(HEAD);

/**
 * The text that `withoutFiles` was given, or nothing if a file is missing. The entry's own checksum
 * covers its files.
 */
export async function withFiles(
  stored: string,
  read: (hash: string) => Promise<Uint8Array | undefined>,
): Promise<string | undefined> {
  const listEnd = stored.indexOf(":", HEAD.length);
  const places = stored
    .slice(HEAD.length, listEnd)
    .split(",")
    .map((place) => PLACE.exec(place));
  const files = await Promise.all(places.map(async (place) => place && read(place[2]!)));
  const rest = stored.slice(listEnd + 1);
  const pieces: string[] = [];
  let from = 0;
  for (const [at, file] of files.entries()) {
    if (!file) return undefined;
    const offset = Number(places[at]![1]);
    pieces.push(rest.slice(from, offset), toBase64(file));
    from = offset;
  }
  return [...pieces, rest.slice(from)].join("");
}
