import * as z from "zod/mini";
import { isPlainObject, type Values } from "../shared/plain.js";
import { quoteAll, sketch } from "../shared/wording.js";
import type { FieldKind } from "../state/field.js";
import { badRequest, forbidden } from "./refusal.js";

/** The head of a `data:` URL, with its media type. Bounded, since megabytes may follow. */
export const INLINE_DATA = /^data:([^;,]{1,255})(?:;[^,]{0,255})?;base64,/;

/** A model's client may download any other address, from inside the server's network. */
const inlineData = z.string().check(z.regex(INLINE_DATA));
const name = z.optional(z.string());

/**
 * Each key is listed, because parts go on to a provider as they are. There another type can be a
 * tool's result, `providerOptions` can change the role, and a `file_id` can be someone else's file.
 */
const UserPart = z.discriminatedUnion("type", [
  z.strictObject({ type: z.literal("text"), text: z.string() }),
  z.strictObject({
    type: z.literal("image_url"),
    image_url: z.strictObject({ url: inlineData, detail: name }),
  }),
  z.strictObject({
    type: z.literal("input_audio"),
    // Without a colon it cannot be taken for an address.
    input_audio: z.strictObject({
      data: z.string().check(z.refine((data) => !data.includes(":"))),
      format: z.string(),
    }),
  }),
  z.strictObject({
    type: z.literal("file"),
    file: z.strictObject({ file_data: inlineData, filename: name }),
  }),
]);

const PARTS =
  'A client\'s content is text, or a list of the parts { type: "text", text }, ' +
  '{ type: "image_url", image_url: { url } }, { type: "file", file: { file_data, filename } } and ' +
  '{ type: "input_audio", input_audio: { data, format } }. A url or file_data must be a base64 data: URL.';

/** A `msg_id` would overwrite a message, and a `name` or `node_name` would pass for another's. */
function checkOwnMessage(message: unknown): void {
  const { role, content, ...others } = isPlainObject(message) ? message : ({} as Values);
  if (role !== "user" || Object.keys(others).length > 0)
    throw forbidden('A client may only add messages of the form { role: "user", content }.');
  const parts = typeof content === "string" ? [{ type: "text", text: content }] : content;
  if (!Array.isArray(parts) || !parts.every((part) => UserPart.safeParse(part).success))
    throw forbidden(PARTS);
  // The thread would keep it, and some providers would then refuse every later turn.
  if (parts.every(({ text }: { text?: string }) => text?.trim() === ""))
    throw badRequest("The message is empty. Give it a text or a file.");
}

/** Refuses an input that writes what a client may not. The fields' own schemas check the rest. */
export function checkAccepted(input: Values, accepted: ReadonlyMap<string, FieldKind>): void {
  for (const [name, value] of Object.entries(input)) {
    // The same words for a hidden field and for none, so that names cannot be probed.
    if (!accepted.has(name)) throw forbidden(`A client may not write the field ${sketch(name)}.`);
    if (accepted.get(name) !== "messages") continue;
    for (const message of Array.isArray(value) ? value : [value]) checkOwnMessage(message);
  }
  // It would stop the reply in flight, and have a model answer nothing. Where no field is open, it is the only input.
  const isNothing = (name: string) =>
    accepted.get(name) === "messages" && Object(input[name]).length === 0;
  if (accepted.size > 0 && Object.keys(input).every(isNothing))
    throw badRequest(
      `The input is empty. Give it one of the fields ${quoteAll([...accepted.keys()])}.`,
    );
}
