import type { LanguageModelMiddleware } from "ai";
import { StreamError, errorInStream, errorOfReading } from "./provider-error.js";
import type { Timeouts } from "./settings.js";

type Call = Parameters<NonNullable<LanguageModelMiddleware["wrapGenerate"]>>[0];
type Streamed = Awaited<ReturnType<Call["doStream"]>>;
export type Generated = Awaited<ReturnType<Call["doGenerate"]>>;
export type StreamPart = Streamed["stream"] extends ReadableStream<infer Part> ? Part : never;

/**
 * Reads a provider's stream to its end, and gives `take` each part of the reply. Throws if the stream
 * is cut off, has an error in it, or is silent for too long.
 */
export async function readStream(
  { stream, request, response }: Streamed,
  signal: AbortSignal,
  { chunkMs, firstChunkMs = chunkMs }: Timeouts,
  take: (part: StreamPart) => void | PromiseLike<void>,
): Promise<Omit<Generated, "content">> {
  let warnings: Generated["warnings"] = [];
  let about = {};
  let finish: Pick<Generated, "finishReason" | "usage" | "providerMetadata"> | undefined;
  let silence: Error | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const reader = stream.getReader();
  const stop = () => {
    // A stream that has failed rejects this too.
    reader.cancel().catch(() => {});
  };
  const allowSilence = (ms: number | undefined) => {
    clearTimeout(timer);
    if (ms === undefined) return;
    timer = setTimeout(() => {
      silence = new StreamError(`The model sent nothing for ${ms} ms.`, { isRetryable: false });
      stop();
    }, ms);
  };

  signal.addEventListener("abort", stop);
  allowSilence(firstChunkMs);
  try {
    while (!signal.aborted) {
      const { done, value: part } = await reader.read();
      if (done) break;
      if (part.type === "error") throw errorInStream(part.error);
      if (part.type === "stream-start") warnings = part.warnings;
      else if (part.type === "response-metadata") about = { ...about, ...part };
      else if (part.type === "finish") finish = part;
      else if (!/^(raw|ping)$/.test(part.type)) {
        allowSilence(chunkMs);
        const taking = take(part);
        if (taking) await taking;
      }
    }
  } catch (error) {
    throw errorOfReading(error);
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", stop);
    stop();
  }
  signal.throwIfAborted();
  if (silence) throw silence;
  if (!finish || isCutOff(finish.finishReason)) {
    const reason = finish?.finishReason.raw;
    const message = `The model's stream ended before its reply did${reason ? ` (${reason})` : ""}.`;
    throw new StreamError(message, { isRetryable: !reason });
  }
  return { ...finish, warnings, ...(request && { request }), response: { ...about, ...response } };
}

/** On `ai` 6, a stream that just stops has the reason "other", and none from the provider. */
const isCutOff = ({ unified, raw }: { unified: string; raw: string | undefined }): boolean =>
  unified === "error" || unified === "interrupted" || (unified === "other" && raw == null);
