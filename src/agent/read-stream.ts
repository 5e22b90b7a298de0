import type { LanguageModelMiddleware } from "ai";

type Call = Parameters<NonNullable<LanguageModelMiddleware["wrapGenerate"]>>[0];
type Streamed = Awaited<ReturnType<Call["doStream"]>>;
export type Generated = Awaited<ReturnType<Call["doGenerate"]>>;
type Block = Extract<Generated["content"][number], { type: "text" | "reasoning" }>;

export type OnToken = (kind: Block["type"], token: string) => void;

/** Parts that only tell of progress. Any other is content, also one that a later SDK adds. */
const PROGRESS = new Set(["tool-input-start", "tool-input-delta", "tool-input-end", "raw", "ping"]);

/** Reads a provider's stream into the whole reply, and tells of each token. Throws if it is cut off. */
export async function readStream(
  { stream, request, response }: Streamed,
  signal: AbortSignal,
  onToken: OnToken,
): Promise<Generated> {
  const content: Generated["content"] = [];
  const open = { text: new Map<string, Block>(), reasoning: new Map<string, Block>() };
  let warnings: Generated["warnings"] = [];
  let about = {};
  let finish: Pick<Generated, "finishReason" | "usage" | "providerMetadata"> | undefined;

  const blockOf = (type: Block["type"], part: { id: string } & Pick<Block, "providerMetadata">) => {
    let block = open[type].get(part.id);
    if (!block) {
      block = { type, text: "" } as Block;
      open[type].set(part.id, block);
      content.push(block);
    }
    if (part.providerMetadata) block.providerMetadata = part.providerMetadata;
    return block;
  };

  const reader = stream.getReader();
  const stop = () => void reader.cancel().catch(() => {});
  signal.addEventListener("abort", stop);
  try {
    for (let read; !signal.aborted && !(read = await reader.read()).done;) {
      const part = read.value;
      const kind = part.type.startsWith("text") ? "text" : "reasoning";
      switch (part.type) {
        case "text-delta":
        case "reasoning-delta":
          blockOf(kind, part).text += part.delta;
          if (part.delta) onToken(kind, part.delta);
          break;
        case "text-start":
        case "reasoning-start":
          blockOf(kind, part);
          break;
        case "text-end":
        case "reasoning-end":
          blockOf(kind, part);
          open[kind].delete(part.id);
          break;
        case "stream-start":
          warnings = part.warnings;
          break;
        case "response-metadata":
          about = { ...about, ...part };
          break;
        case "finish":
          finish = part;
          break;
        case "error":
          throw part.error;
        default:
          if (!PROGRESS.has(part.type)) content.push(part as (typeof content)[number]);
      }
    }
  } finally {
    signal.removeEventListener("abort", stop);
    stop();
  }
  signal.throwIfAborted();
  if (!finish || isCutOff(finish.finishReason)) {
    const reason = finish?.finishReason.raw;
    throw new Error(
      `The model's stream ended before its reply did${reason ? ` (${reason})` : ""}.`,
    );
  }
  return {
    ...finish,
    content,
    warnings,
    ...(request && { request }),
    response: { ...about, ...response },
  };
}

/** On `ai` 6, a stream that just stops has the reason "other", and none from the provider. */
const isCutOff = ({ unified, raw }: { unified: string; raw: string | undefined }): boolean =>
  unified === "error" || unified === "interrupted" || (unified === "other" && raw == null);
