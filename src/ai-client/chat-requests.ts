import type { UIMessage } from "ai";
import { backoff } from "../client/request.js";
import type { ResumeOptions, ChatRoutes, Chunks, SendOptions } from "./chat-routes.js";
import { followsOpenCall, mendReplyBefore } from "./earlier-replies.js";
import { longHidden$, untilNeeded } from "./hidden-reply.js";
import { replyStream } from "./reply-stream.js";
import { resultsFor, whatIsNew } from "./what-is-new.js";

/** Over 20 to 40 seconds, which outlasts a server's restart. */
const RETRIES = 11;

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

function isTransient(error: unknown): boolean {
  const { statusCode } = Object(error) as { statusCode?: number };
  return statusCode === undefined ? error instanceof TypeError : statusCode >= 500;
}

async function retried<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      signal.throwIfAborted();
      return await work();
    } catch (error) {
      if (failures >= RETRIES || !isTransient(error)) throw error;
      await pause(backoff(failures));
    }
  }
}

/** One chat's requests. It turns the chat's stop into a cancel, and replays a reply that broke off. */
export class ChatRequests {
  /** A stop that is under way. The next message must not overtake it, or it would be the one cancelled. */
  private stopping: Promise<unknown> | undefined;
  /** Counts the calls of `leave`. The SDK also aborts to resume anew and to dispose of a chat, which must not cancel the run. */
  private releases = 0;
  /** A reply from its start, which the chat's next request gets. */
  private replay: { readonly chunks: Chunks; readonly request: AbortController } | undefined;
  private replyId: string | undefined;
  /** The calls whose results the server waits for. Unknown until a response has come. */
  private awaited: readonly string[] | undefined;
  /** If not, a resume needs the reply also after its run has ended. */
  private hasWholeReply = true;
  /** The requests under way, oldest first. A message that is sent during a reply has one beside that reply's. */
  private readonly open = new Set<AbortController>();
  private latest: AbortController | undefined;
  /** The chat's own list, as it was last seen. */
  private shown: UIMessage[] = [];
  /** Whether the reply before the last message has gone on without a stream. */
  private isBehind = false;

  constructor(private readonly routes: ChatRoutes) {}

  async history(chatId: string): Promise<UIMessage[]> {
    const { messages, isWhole } = await this.routes.history(chatId);
    this.hasWholeReply = isWhole;
    this.shown = messages;
    this.isBehind = !isWhole;
    return messages;
  }

  /** A chat has these messages now. */
  note(messages: UIMessage[]): void {
    if (this.replyId !== undefined && messages.at(-1)?.id === this.replyId) this.shown = messages;
  }

  /** If a replay waits for this chat, empties the reply that it is to fill. A stream can only add to it. */
  makeRoomForReplay(messages: readonly UIMessage[]): boolean {
    const last = messages.at(-1);
    if (!this.replay || !last || last.id !== this.replyId) return false;
    if (last.role === "assistant") last.parts = [];
    return true;
  }

  /** Whether these are this chat's messages, with a result that the server waits for. */
  hasResults(messages: readonly UIMessage[]): boolean {
    const last = messages.at(-1);
    if (!last || last.id !== this.replyId) return false;
    return resultsFor(last, this.awaited ?? []).length > 0;
  }

  async send(sending: SendOptions, recovers: boolean): Promise<Chunks> {
    const { messages, trigger, abortSignal } = sending;
    const { replay, stopping } = this;
    this.replay = undefined;
    const last = messages.at(-1);
    const isReplay = last?.id === this.replyId && trigger === "submit-message";
    if (replay && isReplay) return this.follow(sending, replay.chunks, replay.request, recovers);
    replay?.request.abort();

    this.replyId = last?.id;
    this.shown = messages;
    await stopping;
    abortSignal?.throwIfAborted();
    // The request goes on through a stop, since a cancel that overtook it would stop nothing.
    const request = this.begin(new AbortController());
    const news = { ...sending, messages: whatIsNew(messages, this.awaited) };
    const post = () => this.routes.send(news, request.signal);
    // The server takes a new message or an answer once, but would make a regenerate or an edit again.
    const isRewind =
      trigger !== "submit-message" || (last?.role === "user" && sending.messageId === last.id);
    const sent = isRewind ? post() : retried(post, abortSignal ?? request.signal);
    sent.catch(() => this.open.delete(request));
    return this.follow(
      sending,
      await this.unlessStopped(sending, sent, request),
      request,
      recovers,
    );
  }

  async resume(resuming: ResumeOptions & Pick<SendOptions, "abortSignal">, recovers: boolean) {
    this.leave();
    const request = new AbortController();
    const chunks = await this.routes[this.hasWholeReply ? "resume" : "replay"](
      resuming,
      request.signal,
    );
    // The chat has shown nothing of this reply, so there is nothing that its user could have stopped.
    if (resuming.abortSignal?.aborted) request.abort();
    request.signal.throwIfAborted();
    return chunks && this.follow(resuming, chunks, request, recovers);
  }

  leave(): void {
    this.releases++;
    this.open.clear();
  }

  private begin(request: AbortController): AbortController {
    this.open.add(request);
    this.latest = request;
    return request;
  }

  /** As the reply to a message begins, the one before it is over. If that has no stream, the history tells how. */
  private async mendEarlier(chatId: string): Promise<void> {
    const { shown, isBehind } = this;
    this.isBehind = false;
    if (this.open.size > 1 || shown.at(-1)?.role !== "user") return;
    if (!isBehind && !followsOpenCall(shown)) return;
    const history = await this.routes.history(chatId).catch(() => undefined);
    if (history) mendReplyBefore(shown, history.messages);
  }

  private unlessStopped(sending: SendOptions, sent: Promise<Chunks>, request: AbortController) {
    const { chatId, abortSignal } = sending;
    return new Promise<Chunks>((resolve, reject) => {
      const onAbort = () => {
        this.stop(chatId, request, sent);
        reject(new DOMException("The chat was stopped.", "AbortError"));
      };
      abortSignal?.addEventListener("abort", onAbort, { once: true });
      sent.finally(() => abortSignal?.removeEventListener("abort", onAbort)).then(resolve, reject);
    });
  }

  private follow(
    resuming: ResumeOptions & Pick<SendOptions, "abortSignal">,
    chunks: Chunks,
    request: AbortController,
    recovers: boolean,
  ): Chunks {
    const { chatId, abortSignal } = resuming;
    if (!this.open.has(request)) this.begin(request);
    const isLatest = () => this.latest === request;
    const onAbort = () => this.stop(chatId, request);
    if (abortSignal?.aborted) onAbort();
    abortSignal?.addEventListener("abort", onAbort, { once: true });
    const recover = async (wasGivenUp: boolean) => {
      if (wasGivenUp && isLatest())
        await untilNeeded(this.routes.progress$(chatId), request.signal);
      // Only the last reply can be replayed.
      if (!isLatest()) return;
      const chunks = await retried(
        () => this.routes.replay(resuming, request.signal),
        request.signal,
      );
      this.replay = { chunks, request };
    };
    this.hasWholeReply = false;
    return replyStream(chunks, {
      onStart: async (messageId) => {
        if (!isLatest()) return;
        this.replyId = messageId;
        this.awaited = [];
        await this.mendEarlier(chatId);
      },
      onClientCalls: (ids) => {
        if (isLatest()) this.awaited = ids;
      },
      onEnd: (isWhole) => {
        this.open.delete(request);
        if (isLatest()) this.hasWholeReply = isWhole;
        else this.isBehind ||= !isWhole;
        abortSignal?.removeEventListener("abort", onAbort);
      },
      recover: recovers ? recover : undefined,
      giveUp$: longHidden$,
    });
  }

  private stop(chatId: string, request: AbortController, sent?: Promise<unknown>): void {
    const { releases } = this;
    // A message that has not joined the run would have the thread next.
    const turns = Math.max(this.open.size, 1);
    this.open.clear();
    const cancel = async () => {
      await Promise.all([sent, pause(0)]);
      request.abort();
      for (let turn = 0; turn < turns && releases === this.releases; turn++) {
        if (!(await this.routes.cancel(chatId))) return;
      }
    };
    // The chat has stopped listening, so it cannot be told. A client that may not cancel only leaves.
    this.stopping = cancel().catch(() => {});
  }
}
