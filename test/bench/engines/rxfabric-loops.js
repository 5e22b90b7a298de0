// Long loops and long threads, each as a task for `agent` and one for the AI SDK's own `streamText`.
import { stepCountIs, streamText, tool } from "ai";
import * as z from "zod";
import { range } from "../expected.js";
import { importBuilt } from "../harness/build.js";

const { agent } = await importBuilt("dist/agent.js");
const { durable, memoryStore } = await importBuilt("dist/durable.js");

const ANSWER = "All done.";
const QUESTION = { role: "user", content: "Go on until you are done." };
const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };
const finish = (unified) => ({ type: "finish", finishReason: { unified, raw: unified }, usage });

const answering = () => [
  { type: "text-start", id: "0" },
  { type: "text-delta", id: "0", delta: ANSWER },
  { type: "text-end", id: "0" },
  finish("stop"),
];
/** As a provider sends a call: a sentence, and then the arguments in pieces. A bare one has neither. */
function calling(at, isBare) {
  const id = `call-${at}`;
  const pieces = ["{", '"at"', ":", String(at), "}"];
  const call = { type: "tool-call", toolCallId: id, toolName: "look", input: pieces.join("") };
  if (isBare) return [call, finish("tool-calls")];
  return [
    { type: "text-start", id: "0" },
    ...["Let", " me", " look", " that", " up."].map((delta) => ({
      type: "text-delta",
      id: "0",
      delta,
    })),
    { type: "text-end", id: "0" },
    { type: "tool-input-start", id, toolName: "look" },
    ...pieces.map((delta) => ({ type: "tool-input-delta", id, delta })),
    { type: "tool-input-end", id },
    call,
    finish("tool-calls"),
  ];
}

const modelOf = (partsFor) => ({
  specificationVersion: "v3",
  provider: "mock",
  modelId: "mock",
  supportedUrls: {},
  async doStream({ prompt }) {
    const start = (controller) => {
      for (const part of partsFor(prompt)) controller.enqueue(part);
      controller.close();
    };
    return { stream: new ReadableStream({ start }) };
  },
});

export function loops(calls, isBare) {
  const model = modelOf(({ length }) =>
    length < 2 * calls - 1 ? calling(length, isBare) : answering(),
  );
  const execute = async ({ at }) => ({ row: at });
  const tools = { look: tool({ inputSchema: z.object({ at: z.number() }), execute }) };
  const graph = agent({ model, tools, maxModelCalls: calls });

  async function withAgent() {
    const { output, messages } = await graph.run({ messages: QUESTION });
    return [output, messages.length / 2];
  }
  async function withSdk() {
    const result = streamText({ model, tools, messages: [QUESTION], stopWhen: stepCountIs(calls) });
    return [await result.text, (await result.steps).length];
  }
  return [withAgent, withSdk].map((run) => ({ run, expected: [ANSWER, calls] }));
}

export async function turns(count) {
  const model = modelOf(({ length }) => (length > 2 * count ? answering() : []));
  const history = range(count).flatMap((at) => [
    { role: "user", content: `Question ${at}?` },
    { role: "assistant", content: `Answer ${at}.` },
  ]);
  const runs = durable(agent({ model }), { store: memoryStore() });
  await runs.thread("t").update({ messages: history });

  // The agent's thread grows as it is measured, which counts against it.
  const withAgent = async () =>
    (await runs.start({ messages: QUESTION }, { threadId: "t" })).state.output;
  const withSdk = () => streamText({ model, messages: [...history, QUESTION] }).text;
  return [withAgent, withSdk].map((run) => ({ run, expected: ANSWER }));
}
