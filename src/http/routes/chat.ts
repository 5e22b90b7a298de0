import type { Observable } from "rxjs";
import type { Values } from "../../shared/plain.js";
import { Conversation, hasEnded, type Frame } from "../conversation/conversation.js";
import { jsonEvents } from "../conversation/json-event.js";
import { idOf, lastSpoken, objectsIn } from "../conversation/posted.js";
import { event, eventStream } from "../event-stream.js";
import { Refusal, badRequest, json } from "../refusal.js";
import type { Route } from "../router.js";
import { checkThreadId } from "../service.js";
import { postedApprovals, postedContent, toUiMessages } from "../ui-stream/messages.js";
import { TakenBack, UiStreamWriter, errorChunk } from "../ui-stream/writer.js";

const DONE = event("[DONE]");
const MAX_CUT_RUNS = 1000;

/** The protocol does not tell the client's version, and a chunk that it does not know is fatal. */
const writerFor = ({ headers }: Request) =>
  new UiStreamWriter(Number(headers.get("rxfabric-ai-version")) >= 7);

/** The answers in a posted message that belong to questions which are open. */
function answersIn(chat: Conversation, message: Values): Record<string, Values> {
  const posted = postedApprovals(message);
  if (posted.length === 0) throw badRequest("There is no new message, and no approval.");
  const open = posted.filter(([id]) => chat.question(id));
  if (open.length > 0) return Object.fromEntries(open);
  const why = "This thread does not wait for that approval. Load its messages again.";
  throw new Refusal(409, "UNKNOWN_INTERRUPT", why);
}

/** The AI SDK's UI message stream, for `useChat`. */
export function chatRoutes(): Route[] {
  /** Runs whose clients were told to resume. They may end before those clients are back. */
  const cutRuns = new Set<string | undefined>();

  function respond(
    request: Request,
    chat: Conversation,
    frames$: Observable<Frame>,
    writer = writerFor(request),
  ): Response {
    const brokenBy = (code: string) =>
      jsonEvents([errorChunk(code, "The reply broke off. Call resumeStream() to go on.")]) + DONE;
    let isWhole = false;
    return eventStream(request, frames$, {
      headers: { "x-vercel-ai-ui-message-stream": "v1" },
      next: (frame) => ((isWhole = frame.isLast), jsonEvents(writer.take(frame))),
      complete: () => (isWhole ? DONE : brokenBy("ABORTED")),
      error(error) {
        if (!(error instanceof TakenBack)) return brokenBy(chat.codeOf(error));
        cutRuns.add(error.runId);
        if (cutRuns.size > MAX_CUT_RUNS) cutRuns.delete(cutRuns.values().next().value);
        return brokenBy("ABORTED");
      },
    });
  }

  const post: Route["handle"] = async (service, request) => {
    service.authorizer.checkAllowed("read");
    const body = await service.readJson(request);
    const threadId = checkThreadId(body.id);
    const last = lastSpoken(objectsIn(body.messages, "messages"));
    if (!last) throw badRequest("There is no new message.");
    const isEdit =
      last.role === "user" && body.messageId !== undefined && body.messageId === last.id;
    if (isEdit || body.trigger === "regenerate-message")
      throw badRequest("A client may not redo or edit a turn. The server can, with rewind().");
    const chat = await Conversation.open(service, request, threadId);

    if (last.role === "user") {
      const [id, content] = [idOf(last), postedContent(last)];
      return respond(request, chat, chat.has(id) ? chat.follow() : await chat.say(id, content));
    }
    const answers = answersIn(chat, last);
    const writer = writerFor(request);
    writer.continueFrom(chat.now, answers);
    return respond(request, chat, await chat.answer(answers), writer);
  };

  return [
    { method: "POST", path: "chat", handle: post },
    {
      method: "GET",
      path: "chat/:id",
      handle: async (service, request, threadId) =>
        json(toUiMessages((await Conversation.open(service, request, threadId)).now.messages)),
    },
    {
      method: "GET",
      path: "chat/:id/stream",
      async handle(service, request, threadId) {
        const chat = await Conversation.open(service, request, threadId);
        if (!hasEnded(chat.now) || cutRuns.has(chat.now.runId))
          return respond(request, chat, chat.follow());
        return new Response(null, { status: 204, headers: { "cache-control": "no-store" } });
      },
    },
  ];
}
