import { anId } from "../../durable/options.js";
import type { Values } from "../../shared/plain.js";
import { approvalIn, clientCallIn } from "../../state/call-questions.js";
import { postedContent, postedResults } from "../ag-ui/messages.js";
import { AgUiWriter, runError } from "../ag-ui/writer.js";
import { clientCallsIn } from "../conversation/client-calls.js";
import { Conversation } from "../conversation/conversation.js";
import { jsonEvents } from "../conversation/json-event.js";
import { idOf, lastChatMessage, objectsIn } from "../conversation/posted.js";
import { readPost } from "../conversation/read-post.js";
import { eventStream } from "../event-stream.js";
import { badRequest } from "../refusal.js";
import type { Route } from "../router.js";
import { checkThreadId } from "../service.js";

interface ResumeEntry {
  readonly interruptId: string;
  readonly status: "resolved" | "cancelled";
  readonly payload?: unknown;
}

function resumeIn({ resume }: Values): ResumeEntry[] {
  return objectsIn(resume ?? [], "resume").map(({ interruptId, status, payload }) => {
    if (typeof interruptId === "string" && (status === "resolved" || status === "cancelled"))
      return { interruptId, status, payload };
    throw badRequest(
      'An entry of resume has an interruptId, and the status "resolved" or "cancelled".',
    );
  });
}

/**
 * Beside an answer, an approval that is given up counts as refused. Else giving up a question ends
 * its run, which a client may do even if it may not answer.
 */
async function resume(chat: Conversation, entries: readonly ResumeEntry[]) {
  const resolved = entries.filter(({ status }) => status === "resolved");
  const givenUp = entries
    .filter(({ status }) => status === "cancelled")
    .flatMap(({ interruptId }) => chat.question(interruptId) ?? []);
  if (resolved.length === 0 || !givenUp.every(approvalIn))
    return givenUp.length > 0 ? chat.cancel() : undefined;
  return chat.answer({
    ...Object.fromEntries(givenUp.map(({ id }) => [id, { approved: false }])),
    ...Object.fromEntries(resolved.map(({ interruptId, payload }) => [interruptId, payload])),
  });
}

/**
 * A client cannot send a message without giving up every open question. Where messages steer, that
 * counts only for those which are its own to answer, and which the message does not end anyway.
 */
async function givenUpBeside(chat: Conversation, entries: readonly ResumeEntry[]) {
  const own: ResumeEntry[] = [];
  for (const entry of entries) {
    const question = chat.question(entry.interruptId)!;
    const isEnded = approvalIn(question) ?? clientCallIn(question);
    if (!isEnded && (await chat.mayAnswer(question))) own.push(entry);
  }
  return own;
}

/** The AG-UI protocol. A request with no new message and no answer rejoins the thread's run. */
export const AG_UI_ROUTE: Route = {
  method: "POST",
  path: "ag-ui",
  async handle(service, request) {
    const body = await readPost(service, request);
    const threadId = checkThreadId(body.threadId);
    if (!anId.accepts(body.runId)) throw badRequest(`runId must be ${anId.wants}.`);
    const messages = objectsIn(body.messages, "messages");
    const given = resumeIn(body);
    const chat = await Conversation.open(service, request, threadId);
    // A client that lost the response to its answer can rejoin only by sending that answer again.
    const entries = given.filter(({ interruptId }) => chat.question(interruptId));

    const last = lastChatMessage(messages);
    const hasAnswers = entries.some(({ status }) => status === "resolved");
    const isNewTurn = !hasAnswers && last?.role === "user" && !chat.has(idOf(last));
    const turn = isNewTurn && ([idOf(last), postedContent(last)] as const);
    const results = postedResults(messages, clientCallsIn(chat.now));
    if (Object.keys(results).length > 0) await chat.answer(results);
    const resumed = await resume(
      chat,
      turn && chat.steers ? await givenUpBeside(chat, entries) : entries,
    );
    const { frames$ } = turn ? await chat.sendMessage(...turn) : (resumed ?? chat.follow());

    const runId = body.runId as string;
    const writer = new AgUiWriter({ threadId, runId, posted: messages, isNewTurn });
    const brokenBy = (code: string) =>
      jsonEvents([
        ...writer.take(),
        runError(code, "The response broke off. Run again to rejoin."),
      ]);
    let isWhole = false;
    return eventStream(request, frames$, {
      next(frame) {
        isWhole = frame.isLast;
        return jsonEvents(writer.take(frame));
      },
      error: (error) => brokenBy(service.codeOf(error)),
      complete: () => (isWhole ? "" : brokenBy("ABORTED")),
    });
  },
};
