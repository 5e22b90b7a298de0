// The messages that wait for a thread's run.
import type { RemoteProgress } from "../../client/wire/protocol.js";
import type { Message } from "../../state/message.js";

export interface WaitingMessage {
  readonly runId: string;
  readonly message: Message;
}

/** Those that have no id yet are left out, since a chat could not tell them from the thread's later. */
export const waitingMessages = ({ pending }: Pick<RemoteProgress, "pending">): WaitingMessage[] =>
  pending.flatMap(({ id, input }) =>
    ([input.messages ?? []].flat() as Message[])
      .filter(({ msg_id }) => msg_id !== undefined)
      .map((message) => ({ runId: id, message: { ...message, node_name: null } })),
  );
