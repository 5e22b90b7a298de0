import type { UIMessage } from "ai";
import { backoff } from "../client/request.js";
import type { Asking, ChatRoutes, Chunks, Sending } from "./chat-routes.js";
import { longHidden$, untilNeeded } from "./hidden-reply.js";
import { replyStream } from "./reply-stream.js";
import { resultsFor, whatIsNew } from "./what-is-new.js";

/** Over 20 to 40 seconds, which outlasts a server's restart. */
const RETRIES = 11;

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

function mayPass(error: unknown): boolean {
  const { statusCode } = Object(error) as { statusCode?: number };
  return statusCode === undefined ? error instanceof TypeError : statusCode >= 500;
}

async function retried<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      signal.throwIfAborted();
      return await work();
    } catch (error) {
      if (failures >= RETRIES || !mayPass(error)) throw error;
      await pause(backoff(failures));
    }
  }
}

/** One chat's requests. It turns the chat's stop into a cancel, and replays a reply that broke off. */
export class ChatLine {
  /** A stop that is under way. The next message must not overtake it, or it would be the one cancelled. */
  private stopping: Promise<unknown> | undefined;
  /** Counts what makes an abort no stop: the SDK also aborts to resume anew, and to dispose of a chat. */
  private handovers = 0;
  /** A reply from its start, which the chat's next request gets. */
  private replay: { readonly chunks: Chunks; readonly drop: AbortController } | undefined;
  private replyId: string | undefined;
  /** The calls whose results the server waits for. Unknown until a response has come. */
  private awaited: readonly string[] | undefined;
  /** If not, a resume needs the reply also after its run has ended. */
  private hasWholeReply = true;

  constructor(private readonly routes: ChatRoutes) {}

  async history(chatId: string): Promise<UIMessage[]> {
    const { messages, isWhole } = await this.routes.history(chatId);
    this.hasWholeReply = isWhole;
    return messages;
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

  async send(sending: Sending, recovers: boolean): Promise<Chunks> {
    const { messages, trigger, abortSignal } = sending;
    const { replay, stopping } = this;
    this.replay = undefined;
    const last = messages.at(-1);
    const isReplay = last?.id === this.replyId && trigger === "submit-message";
    if (replay && isReplay) return this.follow(sending, replay.chunks, replay.drop, recovers);
    replay?.drop.abort();

    this.replyId = last?.id;
    await stopping;
    abortSignal?.throwIfAborted();
    // The request goes on through a stop, since a cancel that overtook it would stop nothing.
    const drop = new AbortController();
    const news = { ...sending, messages: whatIsNew(messages, this.awaited) };
    const post = () => this.routes.send(news, drop.signal);
    // The server takes a new message or an answer once, but would make a regenerate or an edit again.
    const isRewind =
      trigger !== "submit-message" || (last?.role === "user" && sending.messageId === last.id);
    const sent = isRewind ? post() : retried(post, abortSignal ?? drop.signal);
    return this.follow(sending, await this.unlessStopped(sending, sent, drop), drop, recovers);
  }

  async resume(asking: Asking & Pick<Sending, "abortSignal">, recovers: boolean) {
    this.leave();
    const drop = new AbortController();
    const chunks = await this.routes[this.hasWholeReply ? "resume" : "replay"](asking, drop.signal);
    // The chat has shown nothing of this reply, so there is nothing that its user could have stopped.
    if (asking.abortSignal?.aborted) drop.abort();
    drop.signal.throwIfAborted();
    return chunks && this.follow(asking, chunks, drop, recovers);
  }

  leave(): void {
    this.handovers++;
  }

  private unlessStopped(sending: Sending, sent: Promise<Chunks>, drop: AbortController) {
    const { chatId, abortSignal } = sending;
    return new Promise<Chunks>((resolve, reject) => {
      const onAbort = () => {
        this.stop(chatId, drop, sent);
        reject(new DOMException("The chat was stopped.", "AbortError"));
      };
      abortSignal?.addEventListener("abort", onAbort, { once: true });
      sent.finally(() => abortSignal?.removeEventListener("abort", onAbort)).then(resolve, reject);
    });
  }

  private follow(
    asking: Asking & Pick<Sending, "abortSignal">,
    chunks: Chunks,
    drop: AbortController,
    recovers: boolean,
  ): Chunks {
    const { chatId, abortSignal } = asking;
    const onAbort = () => this.stop(chatId, drop);
    if (abortSignal?.aborted) onAbort();
    abortSignal?.addEventListener("abort", onAbort, { once: true });
    const recover = async (wasGivenUp: boolean) => {
      if (wasGivenUp) await untilNeeded(this.routes.progress$(chatId), drop.signal);
      const chunks = await retried(() => this.routes.replay(asking, drop.signal), drop.signal);
      this.replay = { chunks, drop };
    };
    this.hasWholeReply = false;
    return replyStream(chunks, {
      onStart: (messageId) => {
        this.replyId = messageId;
        this.awaited = [];
      },
      onClientCalls: (ids) => (this.awaited = ids),
      onEnd: (isWhole) => {
        this.hasWholeReply = isWhole;
        abortSignal?.removeEventListener("abort", onAbort);
      },
      recover: recovers ? recover : undefined,
      giveUp$: longHidden$,
    });
  }

  private stop(chatId: string, drop: AbortController, sent?: Promise<unknown>): void {
    const { handovers } = this;
    const cancel = async () => {
      await Promise.all([sent, pause(0)]);
      drop.abort();
      if (handovers === this.handovers) await this.routes.cancel(chatId);
    };
    // The chat has stopped listening, so it cannot be told. A client that may not cancel only leaves.
    this.stopping = cancel().catch(() => {});
  }
}
