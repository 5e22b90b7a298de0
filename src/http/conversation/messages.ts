// What both chat protocols read in a thread's messages and questions.
import type { RemoteProgress } from "../../client/wire/protocol.js";
import { isPlainObject } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";

export type Question = RemoteProgress["interrupts"][number];

/** A user's own message, and not one that a node wrote in a user's role. */
export const opensTurn = ({ role, node_name }: Message): boolean =>
  role === "user" && node_name === null;

export interface ApprovalRequest {
  readonly tool: string;
  readonly toolCallId: string;
  readonly input?: unknown;
}

/** The call that a question asks leave for, if it has the form that `agent` gives it. */
export function approvalIn({ value }: Question): ApprovalRequest | undefined {
  const fits =
    isPlainObject(value) && typeof value.tool === "string" && typeof value.toolCallId === "string";
  return fits ? (value as unknown as ApprovalRequest) : undefined;
}
