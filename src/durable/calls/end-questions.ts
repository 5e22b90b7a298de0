// What a user's message that waits does to the questions of the run ahead of it.
import type { GraphError, GraphErrorCode } from "../../shared/graph-error.js";
import { DECLINED, UNANSWERED, approvalIn, clientCallIn } from "../../state/call-questions.js";
import type { InterruptEntry } from "../format/entries.js";
import type { Process } from "./process.js";

/** The question has had another answer meanwhile, or its run has ended. */
const CAME_TOO_LATE: readonly GraphErrorCode[] = ["UNKNOWN_INTERRUPT", "RUN_ENDED", "UNKNOWN_RUN"];

export type Declines = (approval: Pick<InterruptEntry, "key">) => Promise<boolean>;

export const hasUsersMessage = (input: unknown): boolean =>
  [Object(input).messages].flat().some((message) => Object(message).role === "user");

/** Ends the calls that wait for a client as unanswered, and refuses the approvals that `declines` picks. */
export async function endQuestions(
  { host, client }: Pick<Process, "host" | "client">,
  threadId: string,
  turnId: string,
  declines?: Declines,
): Promise<void> {
  const { repository } = host;
  const holder = await client.presentTurn(threadId);
  if (!holder || holder.runId === turnId) return;
  if ((await repository.store.get(turnId))?.status !== "queued") return;
  const run = await repository.read(holder).catch(unlessLate);
  for (const question of run?.index.openQuestions() ?? []) {
    const isDeclined = approvalIn(question) && (await declines?.(question));
    if (!isDeclined && !clientCallIn(question)) continue;
    const answers = { [question.id]: isDeclined ? DECLINED : UNANSWERED };
    await client.answer({ runId: holder.runId }, answers).catch(unlessLate);
  }
}

function unlessLate(error: GraphError): undefined {
  if (!CAME_TOO_LATE.includes(error.code)) throw error;
}
