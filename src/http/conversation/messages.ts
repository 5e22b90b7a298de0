// What both chat protocols read in a thread's messages and questions.
import type { RemoteProgress } from "../../client/wire/protocol.js";
import type { Message } from "../../state/message.js";

export type Question = RemoteProgress["interrupts"][number];

/** A user's own message, and not one that a node wrote in a user's role. */
export const opensTurn = ({ role, node_name }: Message): boolean =>
  role === "user" && node_name === null;
