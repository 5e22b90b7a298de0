import { withText, type Message } from "./message.js";
import { copyOf, isContainer, type Container } from "./seal.js";

/**
 * Where an extension goes, if not to the end of a message's content. With it an agent streams a
 * reply's reasoning, arguments and sources, and never writes what it has written before.
 */
export interface MessagePlace {
  readonly path: readonly (string | number)[];
  /** Is set at the path. Without it, the extension's text is added to the text there. */
  readonly value?: unknown;
}

/** The message with an extension. One whose path leads nowhere changes nothing. */
export function extended(message: Message, text: string, place?: MessagePlace): Message {
  if (!place) return withText(message, text);
  const changed = (part: unknown, depth: number): unknown => {
    const key = place.path[depth];
    if (key === undefined) return "value" in place ? place.value : `${part ?? ""}${text}`;
    if (!isContainer(part)) return part;
    const copy: Container = copyOf(part);
    copy[key] = changed(part[key], depth + 1);
    return Object.freeze(copy);
  };
  return changed(message, 0) as Message;
}
