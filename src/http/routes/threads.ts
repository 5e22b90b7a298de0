import { PROTOCOL, encodeUpdate } from "../../client/wire/protocol.js";
import { anId, someAnswers } from "../../durable/options.js";
import { anything, expect, required } from "../../shared/options.js";
import { isPlainObject } from "../../shared/plain.js";
import { checkBody } from "../body.js";
import { event, eventStream } from "../event-stream.js";
import { badRequest, json } from "../refusal.js";
import type { Route } from "../router.js";
import type { Answers, Notice, Turn } from "../service.js";

const TURN = { input: required(expect("an object of fields", isPlainObject)), id: anId };
const ANSWERS = { answers: required(someAnswers), runId: anId };
const NOTICE = { name: required(anId), value: anything, id: anId };

function checkProtocol({ url }: Request): void {
  if (new URL(url).searchParams.get("protocol") === PROTOCOL) return;
  throw badRequest(
    `This client and the server are of different releases of rxfabric: the server streams only to a request with "?protocol=${PROTOCOL}". Reload the page, or use the same release on both.`,
  );
}

/** The routes that `rxfabric/client` calls. */
export const THREAD_ROUTES: readonly Route[] = [
  {
    method: "GET",
    path: "threads/:id",
    async handle(service, request, threadId) {
      const views$ = await service.read(request, threadId);
      checkProtocol(request);
      return eventStream(request, views$, {
        next: (view, sent) => view.eventSince(sent),
        error: (error) => event(encodeUpdate({ failure: { code: service.codeOf(error) } })),
      });
    },
  },
  {
    method: "POST",
    path: "threads/:id/send",
    async handle(service, request, threadId) {
      const turn = async () => checkBody<Turn>(await service.readJson(request), TURN);
      return json({ runId: await service.send(request, threadId, turn) });
    },
  },
  {
    method: "POST",
    path: "threads/:id/answer",
    async handle(service, request, threadId) {
      const answers = async () => checkBody<Answers>(await service.readJson(request), ANSWERS);
      await service.answer(request, threadId, answers);
      return json({});
    },
  },
  {
    method: "POST",
    path: "threads/:id/notify",
    async handle(service, request, threadId) {
      // `authorize` needs the notice's name, so only `allow` can spare the server this body.
      service.authorizer.checkAllowed("notify");
      const notice = checkBody<Notice>(await service.readJson(request), NOTICE);
      await service.notify(request, threadId, notice);
      return json({});
    },
  },
  {
    method: "POST",
    path: "threads/:id/cancel",
    async handle(service, request, threadId) {
      const check = async () => checkBody(await service.readJson(request), {});
      return json({ cancelled: await service.cancel(request, threadId, check) });
    },
  },
];
