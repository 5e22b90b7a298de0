import { isPlainObject } from "../shared/plain.js";
import { isBytes, toBase64 } from "./bytes.js";

/** Without the SDK's many keys that are `undefined`, with a URL as its text, and bytes as base64. */
export function storable<Value>(value: Value): Value {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(storable) as Value;
  if (value instanceof URL) return value.href as Value;
  if (isBytes(value)) return toBase64(value) as Value;
  if (!isPlainObject(value)) return value;
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([key, item]) => [key, storable(item)])) as Value;
}

/** Nothing for a value that JSON refuses. */
export function jsonText(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}
