import type { Values } from "../../shared/plain.js";
import { clientCallsIn } from "../conversation/client-calls.js";
import { Conversation, hasEnded, outOfDate, type RunFrames } from "../conversation/conversation.js";
import { jsonEvents } from "../conversation/json-event.js";
import { idOf, lastChatMessage, objectsIn } from "../conversation/posted.js";
import { readPost } from "../conversation/read-post.js";
import { event, eventStream } from "../event-stream.js";
import { Refusal, badRequest, json } from "../refusal.js";
import type { Route } from "../router.js";
import { checkThreadId, type Service } from "../service.js";
import {
  postedApprovals,
  postedContent,
  postedResults,
  toUiMessages,
} from "../ui-stream/messages.js";
import { oneReply$ } from "../ui-stream/one-reply.js";
import { PartlyShown } from "../ui-stream/partly-shown.js";
import { TakenBack, UiStreamWriter, errorChunk } from "../ui-stream/writer.js";

const DONE = event("[DONE]");

const brokenBy = (code: string): string =>
  jsonEvents([errorChunk(code, "The reply broke off. Call resumeStream() to go on.")]) + DONE;

/** The protocol does not tell the client's version, and a chunk that it does not know is fatal. */
const writerFor = ({ headers }: Request, askedId?: string) =>
  new UiStreamWriter(Number(headers.get("rxfabric-ai-version")) >= 7, askedId);

/** The answers in a posted message that belong to questions which are open. */
function answersIn(chat: Conversation, message: Values): Values {
  const posted = [...postedApprovals(message), ...postedResults(message, clientCallsIn(chat.now))];
  if (posted.length === 0)
    throw badRequest("There is no new message, and no approval or result that is waited for.");
  const open = posted.filter(([id]) => chat.question(id));
  if (open.length > 0) return Object.fromEntries(open);
  const why = "This thread does not wait for that approval. Load its messages again.";
  throw new Refusal(409, "UNKNOWN_INTERRUPT", why);
}

/** A user's message is new, is edited, or is to be answered again. */
function takeTurn(chat: Conversation, { trigger, messageId }: Values, message: Values) {
  const id = idOf(message);
  const content = postedContent(message);
  if (trigger !== "regenerate-message" && messageId !== id)
    return chat.has(id) ? chat.follow() : chat.sendMessage(id, content);
  // A plain `regenerate()` means the last turn. From a stale tab it would drop turns unseen.
  if (messageId === undefined && chat.has(id) && !chat.isLatest(id))
    throw outOfDate("has newer messages");
  return chat.resendMessage(id, content);
}

/** The AI SDK's UI message stream, for `useChat`. */
export function chatRoutes(): Route[] {
  const partlyShown = new PartlyShown();

  function respond(
    service: Service,
    request: Request,
    { runId, frames$ }: RunFrames,
    writer = writerFor(request),
  ): Response {
    partlyShown.begin(runId);
    let isWhole = false;
    return eventStream(request, oneReply$(frames$, writer.askedId), {
      headers: { "x-vercel-ai-ui-message-stream": "v1" },
      next(frame) {
        const chunks = writer.take(frame);
        isWhole = frame.isLast;
        if (frame.runId !== runId) {
          // The message has joined another run.
          partlyShown.end(runId);
          runId = frame.runId;
          partlyShown.begin(runId);
        }
        if (hasEnded(frame)) partlyShown.end(runId);
        return jsonEvents(chunks);
      },
      complete: () => (isWhole ? DONE : brokenBy("ABORTED")),
      error: (error) => brokenBy(error instanceof TakenBack ? "ABORTED" : service.codeOf(error)),
    });
  }

  const post: Route["handle"] = async (service, request) => {
    const body = await readPost(service, request);
    const threadId = checkThreadId(body.id);
    const last = lastChatMessage(objectsIn(body.messages, "messages"));
    if (!last) throw badRequest("There is no new message.");
    const chat = await Conversation.open(service, request, threadId);

    if (last.role === "user") {
      const writer = writerFor(request, chat.idOf(idOf(last)));
      return respond(service, request, await takeTurn(chat, body, last), writer);
    }
    const answers = answersIn(chat, last);
    const writer = writerFor(request);
    writer.continueFrom(chat.now, last, answers);
    return respond(service, request, await chat.answer(answers), writer);
  };

  const history: Route["handle"] = async (service, request, threadId) => {
    const chat = await Conversation.open(service, request, threadId);
    const { now } = chat;
    const waiting = (await chat.waiting()).flatMap(({ message }) => toUiMessages([message], true));
    const pending = waiting.map((message) => ({ ...message, metadata: { pending: true } }));
    if (!hasEnded(now)) partlyShown.begin(now.runId);
    const headers = hasEnded(now) ? {} : { "rxfabric-unfinished": "1" };
    return json([...toUiMessages(now.messages, hasEnded(now)), ...pending], 200, headers);
  };

  const resume: Route["handle"] = async (service, request, threadId) => {
    const chat = await Conversation.open(service, request, threadId);
    const last = (await chat.waiting()).at(-1);
    if (last) {
      const writer = writerFor(request, last.message.msg_id);
      return respond(service, request, chat.whileWaiting(last.runId), writer);
    }
    // A client that knows that it has half a reply asks for the last turn, wherever that ran.
    const isWanted = request.headers.has("rxfabric-replay") || partlyShown.has(chat.now.runId);
    if (!hasEnded(chat.now) || isWanted) return respond(service, request, chat.follow());
    return new Response(null, { status: 204, headers: { "cache-control": "no-store" } });
  };

  return [
    { method: "POST", path: "chat", handle: post },
    { method: "GET", path: "chat/:id", handle: history },
    { method: "GET", path: "chat/:id/stream", handle: resume },
  ];
}
