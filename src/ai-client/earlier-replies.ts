// A stream fills one message. What becomes of a reply after its stream has ended is only in the history.
import type { UIMessage } from "ai";

const OPEN_STATES: readonly unknown[] = [
  "input-streaming",
  "input-available",
  "approval-requested",
  "approval-responded",
];

/** The last reply, if a user has written since. */
const replyBefore = (messages: readonly UIMessage[]): number =>
  messages.at(-1)?.role === "user"
    ? messages.findLastIndex(({ role }) => role === "assistant")
    : -1;

/** Whether the chat's new message has come after a reply with a call that had not ended. */
export const followsOpenCall = (messages: readonly UIMessage[]): boolean =>
  (messages[replyBefore(messages)]?.parts ?? []).some(
    (part) => "state" in part && OPEN_STATES.includes(part.state),
  );

/** Mends that reply in the chat's own list, which shows it with its next change. */
export function mendReplyBefore(messages: UIMessage[], history: readonly UIMessage[]): void {
  const at = replyBefore(messages);
  const stored = history.find(({ id }) => id === messages[at]?.id);
  if (stored) messages[at] = { ...messages[at]!, parts: stored.parts };
}
