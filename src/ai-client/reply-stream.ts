import type { UIMessageChunk } from "ai";
import type { Observable } from "rxjs";
import type { Chunks } from "./chat-routes.js";

export interface ReplyHandlers {
  /** The chat gets the chunk when this resolves. */
  onStart(messageId: string | undefined): Promise<void>;
  /** The run waits for the client to run these calls. */
  onClientCalls(ids: readonly string[]): void;
  /** The response has ended, broken off or failed. */
  onEnd(isWhole: boolean): void;
  /** Called for a response that broke off, if it can be replayed. The stream ends when this resolves. */
  readonly recover: ((wasGivenUp: boolean) => Promise<void>) | undefined;
  /** Breaks the response off on purpose, if it can be replayed. */
  readonly giveUp$: Observable<unknown>;
}

/** The server ends a response so when it closes, and when it cannot take text back. */
const isBrokenOff = (chunk: UIMessageChunk): boolean =>
  chunk.type === "error" && /"(ABORTED|STORE_FAILED)".*resumeStream/.test(chunk.errorText);

const ENDS = ["finish", "abort", "error"];

/** A response's chunks. One that breaks off ends quietly if it is recovered, and else with an error. */
export function replyStream(source: Chunks, handlers: ReplyHandlers): Chunks {
  const { onStart, onClientCalls, onEnd, recover, giveUp$ } = handlers;
  const reader = source.getReader();
  let hasEnded = false;
  let isLeft = false;
  let wasGivenUp = false;
  const givingUp =
    recover &&
    giveUp$.subscribe(() => {
      wasGivenUp = true;
      reader.cancel().catch(() => {});
    });

  async function next(): Promise<UIMessageChunk | undefined> {
    try {
      const { value: chunk } = await reader.read();
      if (!chunk && !hasEnded) throw new TypeError("The network cut the reply off.");
      if (chunk && recover && isBrokenOff(chunk)) throw new TypeError(chunk.type);
      return chunk;
    } catch (error) {
      givingUp?.unsubscribe();
      if (hasEnded || isLeft) return undefined;
      if (!recover) throw error;
      await recover(wasGivenUp);
      return undefined;
    }
  }

  return new ReadableStream<UIMessageChunk>({
    async pull(controller) {
      const chunk = await next().catch((error: unknown) => {
        onEnd(false);
        throw error;
      });
      if (!isLeft && chunk?.type === "start") await onStart(chunk.messageId);
      if (isLeft) return;
      if (chunk?.type === "data-client-calls") onClientCalls(chunk.data as string[]);
      if (!hasEnded && (!chunk || ENDS.includes(chunk.type))) {
        hasEnded = true;
        givingUp?.unsubscribe();
        onEnd(chunk !== undefined && !isBrokenOff(chunk));
      }
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel(reason) {
      isLeft = true;
      givingUp?.unsubscribe();
      return reader.cancel(reason).catch(() => {});
    },
  });
}
