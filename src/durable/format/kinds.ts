import { isDirective } from "../../state/directives.js";
import { isPlainObject } from "../../shared/plain.js";

/** The kinds of object that can be stored. `bytes` is a buffer or a view of one. */
export type Kind =
  Collection | "directive" | "bytes" | "Date" | "RegExp" | "URL" | "URLSearchParams";

type Collection = "Array" | "Object" | "Map" | "Set";

const parentOf = (value: unknown): unknown => value && Object.getPrototypeOf(value);

/** Each throws for an object that only bears the name of the class. */
const PROBES = new Map<string, (value: never) => unknown>([
  ["Map", (value) => Map.prototype.has.call(value, 0)],
  ["Set", (value) => Set.prototype.has.call(value, 0)],
  ["Date", (value) => Date.prototype.getTime.call(value)],
  ["RegExp", (value) => Reflect.get(RegExp.prototype, "source", value)],
  ["URL", (value) => new URL(String(value))],
  ["URLSearchParams", (value) => String(value)],
  ["ArrayBuffer", (value) => Reflect.get(ArrayBuffer.prototype, "byteLength", value) as unknown],
]);

export const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1);

export const isBuffer = (value: unknown): value is Buffer =>
  globalThis.Buffer?.isBuffer(value) ?? false;

/**
 * Nothing for a primitive, and for an object that would not come back as it went in, such as one of
 * a subclass. Classes are known by name, so that those of another realm count too.
 */
export function kindOf(value: unknown): Kind | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (Array.isArray(value)) return Array.isArray(parentOf(value)) ? "Array" : undefined;
  if (isPlainObject(value)) return "Object";
  if (isDirective(value)) return "directive";
  if (isBuffer(value)) return value.constructor === Buffer ? "bytes" : undefined;

  const { name, prototype } = (value.constructor ?? {}) as { name?: string; prototype?: unknown };
  // Typed arrays have one more class above them than the other built-in classes.
  const isTyped = ArrayBuffer.isView(value) && name !== "DataView";
  const isSubclass = parentOf(parentOf(isTyped ? parentOf(prototype) : prototype)) !== null;
  if (isSubclass || name !== tagOf(value)) return undefined;
  if (ArrayBuffer.isView(value)) return "bytes";
  const probe = PROBES.get(name);
  try {
    probe?.(value as never);
  } catch {
    return undefined;
  }
  return probe && (name === "ArrayBuffer" ? "bytes" : (name as Kind));
}

/** A view, and no copy, of the bytes of a value of the kind `bytes`. */
export const bytesOf = (value: unknown): Uint8Array =>
  ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value as ArrayBuffer);

export const classOfBytes = (value: unknown): string => (isBuffer(value) ? "Buffer" : tagOf(value));

export function fromBytes(className: string, buffer: ArrayBuffer): unknown {
  if (className === "ArrayBuffer") return buffer;
  if (className === "Buffer") return Buffer.from(buffer);
  return Reflect.construct(Reflect.get(globalThis, className) as new () => unknown, [buffer]);
}

/** The same bytes in the same class, on a buffer that nothing else has. */
export const copyBytes = (value: unknown): unknown =>
  fromBytes(classOfBytes(value), bytesOf(value).slice().buffer);

export const isCollection = (kind: Kind | undefined): kind is Collection =>
  kind === "Array" || kind === "Object" || kind === "Map" || kind === "Set";

/** The items of a list or Set, or the `[key, value]` pairs of an object or Map. */
export const membersOf = (collection: unknown): unknown[] =>
  isPlainObject(collection) ? Object.entries(collection) : [...(collection as Iterable<unknown>)];

export const isBare = (value: unknown): boolean => parentOf(value) === null;

/** A collection of the same kind as `like`, with these members. */
export function withMembers(like: unknown, members: unknown[]): unknown {
  const pairs = members as [string, unknown][];
  if (Array.isArray(like)) return members;
  if (!isPlainObject(like)) return tagOf(like) === "Map" ? new Map(pairs) : new Set(members);
  const object = Object.fromEntries(pairs);
  return isBare(like) ? Object.setPrototypeOf(object, null) : object;
}
