import { parse, stringify } from "devalue";
import { ExtendMessage, RemoveMessages, Replace, isDirective } from "../../state/directives.js";
import { isPlainObject } from "../../shared/plain.js";
import { copyBytes, isBare, isBuffer, tagOf, withMembers } from "./kinds.js";
import { inspect } from "./storable.js";

/** A value as text: `j` for JSON, or `d` for devalue where JSON would change it. */
export interface Serialized {
  readonly encoding: "j" | "d";
  readonly body: string;
}

/** devalue refuses a key `__proto__`, which JSON from outside may well have. */
const hasProtoKey = (value: unknown): value is object =>
  isPlainObject(value) && Object.hasOwn(value, "__proto__");

/** devalue would store the whole buffer, with whatever else it holds, and refuses a shared one. */
const needsOwnBuffer = (value: unknown): boolean =>
  ArrayBuffer.isView(value) &&
  (value.byteLength < value.buffer.byteLength || tagOf(value.buffer) !== "ArrayBuffer");

const REDUCERS = {
  Buffer: (value: unknown) => isBuffer(value) && [value.toString("base64")],
  Part: (value: unknown) => needsOwnBuffer(value) && [copyBytes(value)],
  BareEntries: (value: unknown) => hasProtoKey(value) && isBare(value) && Object.entries(value),
  Entries: (value: unknown) => hasProtoKey(value) && Object.entries(value),
  Replace: (value: unknown) => isDirective(value) && value.directive === "replace" && [value.value],
  RemoveMessages: (value: unknown) =>
    isDirective(value) && value.directive === "removeMessages" && [value.ids],
  ExtendMessage: (value: unknown) =>
    isDirective(value) &&
    value.directive === "extendMessage" && [
      value.id,
      value.text,
      ...(value.place ? [value.place] : []),
    ],
};

const REVIVERS = {
  // A browser has no Buffer.
  Buffer: ([text]: [string]) =>
    globalThis.Buffer?.from(text, "base64") ??
    Uint8Array.from(atob(text), (at) => at.charCodeAt(0)),
  Part: ([view]: [unknown]) => view,
  BareEntries: (entries: unknown[]) => withMembers(Object.create(null), entries),
  Entries: (entries: unknown[]) => withMembers({}, entries),
  Replace: ([value]: [unknown]) => new Replace(value),
  RemoveMessages: ([ids]: [string[]]) => new RemoveMessages(ids),
  ExtendMessage: (given: ConstructorParameters<typeof ExtendMessage>) =>
    new ExtendMessage(...given),
};

const escapeLoneSurrogates = (json: string): string =>
  json.replace(/\p{Surrogate}/gu, (unit) => `\\u${unit.charCodeAt(0).toString(16)}`);

/** Throws what `inspect` does. */
export function serialize(value: unknown, maxBytes = Infinity): Serialized {
  return inspect(value, maxBytes).isJson
    ? { encoding: "j", body: JSON.stringify(value) }
    : { encoding: "d", body: escapeLoneSurrogates(stringify(value, REDUCERS)) };
}

export const deserialize = ({ encoding, body }: Serialized): unknown =>
  encoding === "j" ? JSON.parse(body) : parse(body, REVIVERS);

/** A stored value is of a class that this runtime lacks. */
export class MissingClass extends Error {}

function refuseFloat16Array(): never {
  throw new MissingClass("a Float16Array, which this runtime lacks. Use Node 24 or later.");
}

/** As `deserialize`, for what a newer runtime may have stored. */
export function deserializeStored(stored: Serialized): unknown {
  if (stored.encoding === "j" || "Float16Array" in globalThis) return deserialize(stored);
  return parse(stored.body, { ...REVIVERS, Float16Array: refuseFloat16Array });
}
