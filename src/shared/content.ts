// Copying and comparing by content, for the kinds of value that are data and nothing more.
import { isPlainObject } from "./plain.js";

export const bytesOf = (value: ArrayBuffer | ArrayBufferView): Uint8Array =>
  ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);

export const isBinary = (value: unknown): value is ArrayBuffer | ArrayBufferView =>
  value instanceof ArrayBuffer || ArrayBuffer.isView(value);

/** Classes whose text says all about an instance, and makes another. */
const TEXTUAL: readonly unknown[] = [URL, URLSearchParams];

/** A copy that its owner may change. An instance of any class but JavaScript's own is shared. */
export function deepCopy<T>(value: T, copies = new Map<unknown, unknown>()): T {
  if (typeof value !== "object" || value === null) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const copyOf = (part: unknown) => deepCopy(part, copies);
  const { constructor } = value;

  // Each copy is noted before it is filled, since a part of it may lead back to it.
  if (isPlainObject(value) || (Array.isArray(value) && constructor.name === "Array")) {
    const shallow: unknown = Array.isArray(value)
      ? value.slice()
      : Object.setPrototypeOf({ ...value }, Object.getPrototypeOf(value) as object | null);
    const copy = shallow as Record<string, unknown>;
    copies.set(value, copy);
    for (const key of Object.keys(copy)) copy[key] = copyOf(copy[key]);
  } else if (value instanceof Map && constructor === Map) {
    const copy = new Map();
    copies.set(value, copy);
    for (const [key, member] of value) copy.set(copyOf(key), copyOf(member));
  } else if (value instanceof Set && constructor === Set) {
    const copy = new Set();
    copies.set(value, copy);
    for (const member of value) copy.add(copyOf(member));
  } else {
    copies.set(value, copyLeaf(value));
  }
  return copies.get(value) as T;
}

function copyLeaf(value: object): unknown {
  const { constructor } = value;
  if (constructor === Date || constructor === RegExp)
    return Reflect.construct(constructor, [value]);
  if (TEXTUAL.includes(constructor)) return Reflect.construct(constructor, [String(value)]);
  if (!isBinary(value)) return value;
  const { buffer } = Uint8Array.from(bytesOf(value));
  if (value instanceof ArrayBuffer) return buffer;
  return constructor === globalThis.Buffer
    ? Buffer.from(buffer)
    : Reflect.construct(constructor, [buffer]);
}

/**
 * Whether two values hold the same. The order of an object's keys does not count. An instance of any
 * class but JavaScript's own equals only itself.
 */
export function deepEqual(a: unknown, b: unknown, seen?: Map<unknown, unknown>): boolean {
  if (Object.is(a, b)) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  seen ??= new Map();
  if (seen.get(a) === b) return true;
  seen.set(a, b);

  if (Array.isArray(a) && Array.isArray(b)) return allEqual(a, b, seen);
  if (isPlainObject(a) && isPlainObject(b)) {
    const keys = Object.keys(a);
    return (
      keys.length === Object.keys(b).length &&
      keys.every((key) => Object.hasOwn(b, key) && deepEqual(a[key], b[key], seen))
    );
  }
  if (a.constructor !== b.constructor) return false;
  if (a instanceof Map || a instanceof Set) return allEqual([...a], [...(b as Set<unknown>)], seen);
  if (a instanceof Date) return Object.is(a.getTime(), (b as Date).getTime());
  if (isBinary(a)) return allEqual(bytesOf(a), bytesOf(b as ArrayBuffer), seen);
  return (a instanceof RegExp || TEXTUAL.includes(a.constructor)) && String(a) === String(b);
}

function allEqual(
  a: ArrayLike<unknown>,
  b: ArrayLike<unknown>,
  seen: Map<unknown, unknown>,
): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (!deepEqual(a[at], b[at], seen)) return false;
  return true;
}
