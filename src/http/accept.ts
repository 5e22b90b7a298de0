import { isPlainObject, type Values } from "../shared/plain.js";
import { quoteAll, sketch } from "../shared/wording.js";
import type { FieldKind } from "../state/field.js";
import { forbidden } from "./refusal.js";

/** Some providers take a tool's result as a part of a user's message, so the types are listed. */
const USER_PARTS = ["text", "image", "image_url", "input_audio", "file", "document"];

const isUserPart = (part: unknown): boolean =>
  isPlainObject(part) &&
  USER_PARTS.includes(part.type as string) &&
  (part.type !== "text" || typeof part.text === "string");

/** A `msg_id` would overwrite a message, and a `name` or `node_name` would pass for another's. */
function checkOwnMessage(message: unknown): void {
  const { role, content, ...others } = isPlainObject(message) ? message : ({} as Values);
  if (role !== "user" || Object.keys(others).length > 0)
    throw forbidden('A client may only add messages of the form { role: "user", content }.');
  if (typeof content === "string" || (Array.isArray(content) && content.every(isUserPart))) return;
  throw forbidden(`A client's content is text, or parts of the types ${quoteAll(USER_PARTS)}.`);
}

/** Refuses an input that writes what a client may not. The fields' own schemas check the rest. */
export function checkAccepted(input: Values, accepted: ReadonlyMap<string, FieldKind>): void {
  for (const [name, value] of Object.entries(input)) {
    // The same words for a hidden field and for none, so that names cannot be probed.
    if (!accepted.has(name)) throw forbidden(`A client may not write the field ${sketch(name)}.`);
    if (accepted.get(name) !== "messages") continue;
    for (const message of Array.isArray(value) ? value : [value]) checkOwnMessage(message);
  }
}
