import { createHash } from "node:crypto";
import { bytesOf, isBinary } from "../../shared/content.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { messageOf } from "../../shared/wording.js";
import { isDirective } from "../../state/directives.js";
import type { Fault, Json, JsonObject } from "../protocol/values.js";

const MAX_CAUSES = 5;

/** Any stored value as JSON for a reader. What JSON lacks is spelt out. */
export function toJson(value: unknown): Json {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (value === undefined) return null;
  if (typeof value === "number") return Number.isFinite(value) ? value : String(value);
  if (typeof value !== "object") return String(value);
  if (Array.isArray(value)) return Array.from(value, toJson);
  if (isPlainObject(value)) return fieldsToJson(value);
  if (isDirective(value)) {
    const { directive, ...rest } = value;
    return { [`${directive}()`]: toJson("value" in rest ? rest.value : rest) };
  }
  if (value instanceof Date) return value.toJSON() ?? "Invalid Date";
  if (value instanceof Map) return { "Map()": Array.from(value, toJson) };
  if (value instanceof Set) return { "Set()": Array.from(value, toJson) };
  return isBinary(value) ? binaryText(value) : String(value);
}

const binaryTexts = new WeakMap<object, string>();

/** With a hash, so that two which differ do not look alike. */
function binaryText(value: ArrayBuffer | ArrayBufferView): string {
  if (!binaryTexts.has(value)) {
    const hash = createHash("sha256").update(bytesOf(value)).digest("hex").slice(0, 16);
    binaryTexts.set(value, `${value.constructor.name} of ${value.byteLength} bytes, #${hash}`);
  }
  return binaryTexts.get(value)!;
}

export const fieldsToJson = (values: Values): JsonObject =>
  Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, toJson(value)]],
    ),
  );

export const toJsonIfAny = (value: unknown): Json | undefined =>
  value === undefined ? undefined : toJson(value);

export function faultOf(error: unknown, depth = 0): Fault {
  const { code, stack, cause } = Object(error) as Values;
  return {
    message: messageOf(error),
    code: typeof code === "string" ? code : undefined,
    stack: typeof stack === "string" ? stack : undefined,
    cause: cause === undefined || depth === MAX_CAUSES ? undefined : faultOf(cause, depth + 1),
  };
}
