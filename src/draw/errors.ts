import { isPlainObject } from "../shared/plain.js";
import type { DrawableEvent } from "./events.js";
import { nodeKey } from "./text.js";

const LOST = "(no message: JSON keeps none of a plain Error)";

/** The key of the node that a `GraphError` blames, also if the error went through JSON. */
export function siteOf(error: unknown): string | undefined {
  const { node, path } = Object(error) as { node?: unknown; path?: unknown };
  if (typeof node !== "string" || !Array.isArray(path)) return undefined;
  return nodeKey([...path.map(String), node]);
}

/** Makes an error of what JSON has left of one. */
export function withErrorRevived(event: DrawableEvent): DrawableEvent {
  if (!("error" in event) || !isPlainObject(event.error)) return event;
  if (hasMessage(event.error)) return { ...event, error: asError(event.error) };
  return Object.keys(event.error).length > 0 ? event : { ...event, error: LOST };
}

const hasMessage = (error: object): boolean =>
  typeof Object.getOwnPropertyDescriptor(error, "message")?.value === "string";

/** Not `new Error`, which would add a stack of our own. */
const asError = (fields: object): unknown =>
  Object.create(Error.prototype, Object.getOwnPropertyDescriptors(fields));
