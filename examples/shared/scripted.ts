// Stands in for a model when there is no key. Like a real one, it goes by the conversation alone.
import { simulateReadableStream } from "ai";
import type { MockLanguageModelV3 } from "ai/test";
import type { Model } from "./models.js";

type Request = Parameters<MockLanguageModelV3["doStream"]>[0];
export type Prompt = Request["prompt"];
export type Reply = { text?: string; calls?: [tool: string, input: object][] };

const partsOf = (prompt: Prompt) =>
  prompt.flatMap(({ role, content }) => (role === "system" ? [] : [...content]));

/** What the user has said, message by message. */
export const saidIn = (prompt: Prompt): string[] =>
  partsOf(prompt.filter(({ role }) => role === "user")).flatMap((part) =>
    part.type === "text" ? [part.text] : [],
  );

export const resultsIn = (prompt: Prompt) =>
  partsOf(prompt).filter((part) => part.type === "tool-result");

export const callsIn = (prompt: Prompt) =>
  partsOf(prompt).filter((part) => part.type === "tool-call");

/** The messages after the model's last answer, which is a reply that calls no tool. */
export const sinceAnswer = (prompt: Prompt): Prompt =>
  prompt.slice(
    prompt.findLastIndex((one) => one.role === "assistant" && callsIn([one]).length === 0) + 1,
  );

const tokensIn = (value: unknown) => Math.ceil(JSON.stringify(value).length / 4);

/** A model that writes what `replyTo` gives, word by word. */
export const scripted = (
  modelId: string,
  replyTo: (prompt: Prompt, tools: string[]) => Reply,
): Model => ({
  specificationVersion: "v3",
  provider: "scripted",
  modelId,
  supportedUrls: {},
  doGenerate: () => Promise.reject(new Error("This model only streams.")),
  async doStream({ prompt, tools = [] }: Request) {
    const reply = replyTo(
      prompt,
      tools.map(({ name }) => name),
    );
    const { text = "", calls = [] } = reply;
    const words = text.match(/\s*\S+/g) ?? [];
    const toolCalls = calls.map(([toolName, input], at) => ({
      type: "tool-call" as const,
      toolCallId: `call_${prompt.length}_${at}`,
      toolName,
      input: JSON.stringify(input),
    }));
    const read = tokensIn(prompt);
    const written = tokensIn(reply);
    const finish = {
      type: "finish",
      finishReason: { unified: calls.length > 0 ? "tool-calls" : "stop", raw: "end" },
      usage: {
        inputTokens: { total: read, noCache: read, cacheRead: 0, cacheWrite: 0 },
        outputTokens: { total: written, text: written, reasoning: 0 },
      },
    } as const;
    const tokens = words.map((delta) => ({ type: "text-delta" as const, id: "0", delta }));
    const chunks = [...tokens, ...toolCalls, finish];
    const chunkDelayInMs = Number(process.env.WORD_MS ?? 70);
    return { stream: simulateReadableStream({ chunks, chunkDelayInMs }) };
  },
});
