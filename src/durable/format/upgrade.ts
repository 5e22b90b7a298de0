// What older formats wrote differently. It is applied on read, and nothing stored is ever rewritten.
import type { InboxMessage } from "./entries.js";

/** Format 2 posted each answer of a call by itself. */
interface SingleAnswer {
  readonly type: "answer";
  readonly at: number;
  readonly id: string;
  readonly value?: unknown;
}

export function upgradeMessage(message: InboxMessage | SingleAnswer): InboxMessage {
  if (message.type !== "answer") return message;
  return { type: "answers", at: message.at, answers: [[message.id, message.value]] };
}
