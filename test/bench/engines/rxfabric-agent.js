import { generateText, stepCountIs, streamText, tool } from "ai";
import * as z from "zod";
import { importBuilt } from "../harness/build.js";
import { CALLS, QUESTION, TOKENS, look } from "./agent-turn.js";

const { agent } = await importBuilt("dist/agent.js");

const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };
const finish = (unified) => ({ type: "finish", finishReason: { unified, raw: unified }, usage });
const CALLING = [
  ...CALLS.map(({ id, name, args }) => ({
    type: "tool-call",
    toolCallId: id,
    toolName: name,
    input: JSON.stringify(args),
  })),
  finish("tool-calls"),
];
const ANSWERING = [
  { type: "text-start", id: "0" },
  ...TOKENS.map((delta) => ({ type: "text-delta", id: "0", delta })),
  { type: "text-end", id: "0" },
  finish("stop"),
];

/** Not the SDK's mock, which keeps every call that it gets. */
const model = {
  specificationVersion: "v3",
  provider: "mock",
  modelId: "mock",
  supportedUrls: {},
  async doStream({ prompt }) {
    const start = (controller) => {
      for (const part of prompt.length > 1 ? ANSWERING : CALLING) controller.enqueue(part);
      controller.close();
    };
    return { stream: new ReadableStream({ start }) };
  },
};
const tools = { look: tool({ inputSchema: z.object({ at: z.number() }), execute: look }) };
const graph = agent({ model, tools });

export async function watchedTurn() {
  let [tokens, last] = [0];
  await graph.states$({ messages: QUESTION }).forEach(({ messages }) => {
    const text = messages[CALLS.length + 2]?.content;
    if (text !== last?.[CALLS.length + 2]?.content) tokens++;
    last = messages;
  });
  return {
    tokens,
    text: last.at(-1).content,
    results: last.slice(2, -1).map(({ content }) => content),
  };
}

async function read(parts, seen) {
  for await (const part of parts) {
    if (part.type === "tool-result") seen.results.push(part.output);
    if (part.type !== "text-delta") continue;
    seen.tokens++;
    seen.text += part.text ?? part.delta;
  }
  return seen;
}

/** The SDK's own loop, with no graph. */
export function streamTextTurn() {
  const { fullStream } = streamText({
    model,
    tools,
    messages: [QUESTION],
    stopWhen: stepCountIs(2),
  });
  return read(fullStream, { tokens: 0, text: "", results: [] });
}

/** The least that any agent does: it reads the model's two streams, and calls the tools. */
export async function bareTurn() {
  const seen = { tokens: 0, text: "", results: [] };
  await read((await model.doStream({ prompt: [QUESTION] })).stream, seen);
  seen.results = await Promise.all(CALLS.map(({ args }) => look(args)));
  return read((await model.doStream({ prompt: [QUESTION, ...seen.results] })).stream, seen);
}

/** The two calls that `agent` makes of the SDK, which checks and converts each request. */
export async function sdkTurn() {
  const seen = { tokens: 0, text: "", results: [] };
  async function doGenerate(request) {
    await read((await model.doStream(request)).stream, seen);
    const content = seen.text ? [{ type: "text", text: seen.text }] : CALLING.slice(0, -1);
    return { ...finish(seen.text ? "stop" : "tool-calls"), content, warnings: [] };
  }
  const options = {
    model: { ...model, doGenerate },
    tools: { look: { inputSchema: tools.look.inputSchema } },
  };
  const { response, toolCalls } = await generateText({ ...options, messages: [QUESTION] });
  seen.results = await Promise.all(toolCalls.map(({ input }) => look(input)));
  const content = toolCalls.map(({ toolCallId, toolName }, at) => ({
    type: "tool-result",
    toolCallId,
    toolName,
    output: { type: "text", value: seen.results[at] },
  }));
  await generateText({
    ...options,
    messages: [QUESTION, ...response.messages, { role: "tool", content }],
  });
  return seen;
}
