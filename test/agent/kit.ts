import { tool } from "ai";
import { MockLanguageModelV3, convertArrayToReadableStream } from "ai/test";
import * as z from "zod";

export const ask = (content = "Hi") => ({ messages: { role: "user", content } });

export const simple = (execute, more = {}) =>
  tool({ inputSchema: z.looseObject({}), execute, ...more });

/** A reply is a text, or a list of calls: each a tool's name, or `[name, input]`. */
export function partsOf(reply) {
  const isText = typeof reply === "string";
  const parts = isText
    ? [{ type: "text-delta", id: "0", delta: reply }]
    : reply.map((call, index) => {
        const [toolName, input = {}] = [call].flat();
        return {
          type: "tool-call",
          toolCallId: `call_${index}`,
          toolName,
          input: JSON.stringify(input),
        };
      });
  const finishReason = { unified: isText ? "stop" : "tool-calls", raw: "done" };
  const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };
  return [...parts, { type: "finish", finishReason, usage }];
}

/** A model that gives these replies in turn, and then the last one for ever. */
export function scripted(...replies) {
  const doStream = async () => ({
    stream: convertArrayToReadableStream(
      partsOf(replies.length > 1 ? replies.shift() : replies[0]),
    ),
  });
  return new MockLanguageModelV3({ doStream });
}

export const resultsOf = ({ messages }) =>
  messages.filter(({ role }) => role === "tool").map(({ content }) => content);

export const approve = ({ interrupts }, answer = { approved: true }) => ({
  answers: Object.fromEntries(interrupts.map(({ id }) => [id, answer])),
});

/** A model with no memory: `replyTo` gets the first message's text, the number of replies so far, and the prompt. */
export const byHistory = (replyTo) =>
  new MockLanguageModelV3({
    doStream: async ({ prompt }) => {
      const replies = prompt.filter(({ role }) => role === "assistant").length;
      return {
        stream: convertArrayToReadableStream(
          partsOf(replyTo(prompt[0].content[0].text, replies, prompt)),
        ),
      };
    },
  });
