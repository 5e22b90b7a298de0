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

/**
 * Makes errors of what JSON has left of them. It leaves nothing of a plain `Error`, but the steps
 * that failed the run can have the run's error, which quotes theirs.
 */
export function withErrorsRevived(events: readonly DrawableEvent[]): DrawableEvent[] {
  const ofRun = events.findLast((event) => event.type === "run-end")?.error;
  const site = isPlainObject(ofRun) && hasMessage(ofRun) ? siteOf(ofRun) : undefined;
  const lastEvents = new Map<string, DrawableEvent>();
  for (const event of events) if ("stepId" in event) lastEvents.set(event.stepId, event);

  const failedTheRun = (event: DrawableEvent) =>
    event.type === "node-error" &&
    lastEvents.get(event.stepId) === event &&
    `${site ?? ""}/`.startsWith(`${nodeKey([...event.path, event.node])}/`);

  return events.map((event) => {
    if (!("error" in event) || !isPlainObject(event.error)) return event;
    if (hasMessage(event.error)) return { ...event, error: asError(event.error) };
    if (failedTheRun(event)) return { ...event, error: asError(ofRun as object) };
    return Object.keys(event.error).length > 0 ? event : { ...event, error: LOST };
  });
}

const hasMessage = (error: object): boolean =>
  typeof Object.getOwnPropertyDescriptor(error, "message")?.value === "string";

/** Not `new Error`, which would add a stack of our own. */
const asError = (fields: object): unknown =>
  Object.create(Error.prototype, Object.getOwnPropertyDescriptors(fields));
