// A message's `id` is its sender's name for it. Unlike `msg_id`, it never replaces other content.
import { bytesOf, deepEqual, isBinary } from "../shared/content.js";
import { hex } from "../shared/hex.js";
import { isContainer } from "./seal.js";

type Fields = Readonly<Record<string, unknown>>;

export const hasSenderId = ({ id, msg_id }: Fields): boolean =>
  msg_id === undefined && (typeof id === "number" || (typeof id === "string" && id !== ""));

const identifyingParts = ({ id, role, content, tool_calls, tool_call_id }: Fields): unknown[] =>
  [id, role, content, tool_calls, tool_call_id].map((part) => part ?? null);

/** Whether one message is the other, sent again. Keys such as a timestamp may differ. */
export const isRepeat = (message: Fields, other: Fields): boolean =>
  message.id === other.id && deepEqual(identifyingParts(message), identifyingParts(other));

/** The same for every repeat of a message, so that a merge of branches that each got it has it once. */
export function repeatableId(message: Fields): string {
  let high = 0x6a09e667;
  let low = 0x3c6ef372;
  const mix = (word: number) => {
    high = Math.imul(high ^ word, 0x01000193);
    low = Math.imul(low ^ high ^ (low >>> 15), 0x85ebca6b);
  };
  const visit = (part: unknown): void => {
    if (isContainer(part)) {
      for (const key of Object.keys(part).sort()) {
        visit(key);
        visit(part[key]);
      }
    } else if (isBinary(part)) {
      bytesOf(part).forEach(mix);
    } else {
      const text = String(part);
      for (let at = 0; at < text.length; at++) mix(text.charCodeAt(at));
    }
    mix(-1);
  };
  visit(identifyingParts(message));
  return `${String(message.id)}:${hex(high)}${hex(low)}`;
}
