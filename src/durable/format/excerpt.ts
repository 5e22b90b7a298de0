// A long message that a model got with its middle changed is stored by its place in the state.
import type { Values } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";
import { textOf } from "../../state/read-message.js";

/** `rest` is the message without the first `head` and the last `tail` characters of the one at `place`. */
export type Excerpt = readonly [place: number, head: number, tail: number, rest: Values];

/** Fewer characters in common are not worth the reference. */
const LEAST_SHARED = 200;

/** Its content, or else the text of the first part of that. */
function leadOf({ content }: Values): string | undefined {
  const lead: unknown = Array.isArray(content) ? Object(content[0]).text : content;
  return typeof lead === "string" ? lead : undefined;
}

function withLead(message: Values, text: string): Values {
  const { content } = message;
  if (!Array.isArray(content)) return { ...message, content: text };
  const [first, ...others] = content as Values[];
  return { ...message, content: [{ ...first, text }, ...others] };
}

/** Nothing unless the message begins or ends much as the one at that place of the history does. */
export function excerptOf(message: Values, place: number, source: Values): Excerpt | undefined {
  const own = leadOf(message);
  if (own === undefined || own.length < LEAST_SHARED) return undefined;
  const whole = textOf(source as Message);
  const most = Math.min(own.length, whole.length);
  let head = 0;
  while (head < most && own[head] === whole[head]) head++;
  let tail = 0;
  while (head + tail < most && own.at(-1 - tail) === whole.at(-1 - tail)) tail++;
  if (head + tail < LEAST_SHARED) return undefined;
  return [place, head, tail, withLead(message, own.slice(head, own.length - tail))];
}

export function messageOfExcerpt([place, head, tail, rest]: Excerpt, history: readonly Values[]) {
  const whole = textOf(history[place] as Message);
  return withLead(rest, whole.slice(0, head) + leadOf(rest)! + whole.slice(whole.length - tail));
}
