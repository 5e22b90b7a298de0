import { isPlainObject } from "../shared/plain.js";
import { toBase64 } from "../shared/bytes.js";
import { isBinary } from "../shared/content.js";

/** Without the SDK's many keys that are `undefined`, with a URL as its text, and bytes as base64. */
export function storable<Value>(value: Value): Value {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(storable) as Value;
  if (value instanceof URL) return value.href as Value;
  if (isBinary(value)) return toBase64(value) as Value;
  if (!isPlainObject(value)) return value;
  const copy: Record<string, unknown> = {};
  for (const key of Object.keys(value)) {
    if (value[key] !== undefined && key !== "__proto__") copy[key] = storable(value[key]);
  }
  return copy as Value;
}

/** Nothing for a value that JSON refuses. */
export function jsonText(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}
