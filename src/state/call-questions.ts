// The questions that an agent asks about a tool call, and the answers that have a special meaning.
import { isPlainObject } from "../shared/plain.js";

/** Asks for the approval of a call. With `runsIn`, it asks for the call's result instead. */
export interface CallQuestion {
  readonly tool: string;
  readonly toolCallId: string;
  readonly input?: unknown;
  readonly runsIn?: "client";
}

interface Asked {
  readonly value?: unknown;
  readonly key?: string | undefined;
}

function callIn({ value }: Asked): CallQuestion | undefined {
  const fits =
    isPlainObject(value) && typeof value.tool === "string" && typeof value.toolCallId === "string";
  return fits ? (value as unknown as CallQuestion) : undefined;
}

/** The call that a question wants a client to run. */
export function clientCallIn(question: Asked): CallQuestion | undefined {
  const call = callIn(question);
  return call?.runsIn === "client" && question.key === call.tool ? call : undefined;
}

/** The call that a question wants approved, if it has the form that `agent` gives it. */
export const approvalIn = (question: Asked): CallQuestion | undefined =>
  clientCallIn(question) ? undefined : callIn(question);

/** A client's tool has failed. It is the form in which an MCP server says so. */
export const failedWith = (text: string) => ({ isError: true, content: [{ type: "text", text }] });

/** A new message came in place of the result. */
export const UNANSWERED = { isError: true, unanswered: true } as const;

/** A new message came in place of the approval. */
export const DECLINED = {
  approved: false,
  reason: "The user wrote a new message instead of approving this call, so it did not run.",
} as const;

export const isUnanswered = (answer: unknown): boolean =>
  isPlainObject(answer) && answer.isError === true && answer.unanswered === true;
