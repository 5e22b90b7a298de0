// The calls that a thread waits for its client to run.
import { clientCallIn, type CallQuestion } from "../../state/call-questions.js";
import type { Message } from "../../state/message.js";
import { callsOf, nameOf } from "../../state/read-message.js";
import type { Question } from "./messages.js";

export interface ClientCall extends CallQuestion {
  readonly questionId: string;
  /** Whether it is a call of the last reply. One inside a `graphTool` is in no message. */
  readonly isShown: boolean;
}

export function clientCallsIn(frame: {
  readonly messages: readonly Message[];
  readonly interrupts: readonly Question[];
}): ClientCall[] {
  const { messages, interrupts } = frame;
  const replyAt = messages.findLastIndex(({ role }) => role === "assistant");
  const ended = messages.slice(replyAt + 1).map(({ tool_call_id }) => tool_call_id);
  const open = callsOf(messages[replyAt]).filter(({ id }) => !ended.includes(id));
  return interrupts.flatMap((question) => {
    const asked = clientCallIn(question);
    if (!asked) return [];
    const at = open.findIndex(
      (call) => call.id === asked.toolCallId && nameOf(call) === asked.tool,
    );
    if (at >= 0) open.splice(at, 1);
    return { ...asked, questionId: question.id, isShown: at >= 0 };
  });
}

/** The id by which a chat knows the call. */
export const shownIdOf = ({ isShown, toolCallId, questionId }: ClientCall): string =>
  isShown ? toolCallId : questionId;
