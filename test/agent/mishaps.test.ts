// Rarer ways in which a reply, a file or a result goes wrong.
import * as ai from "ai";
import { MockLanguageModelV3, convertArrayToReadableStream } from "ai/test";
import { cache } from "rxfabric";
import { agent, team } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { scriptedModel } from "rxfabric/testing";
import { describe, expect, it, vi } from "vitest";
import { agUiClient, chatClient, puppet } from "../http/chat-kit.js";
import { eventually, served, tap } from "../http/kit.js";
import { ask, partsOf, resultsOf, scripted, simple } from "./kit.js";

const runsOf = (graph) => durable(graph, { store: memoryStore() });
const turnOn = async (runs, content) => runs.outcome(await runs.thread("t").send(ask(content)));
const image = (url) => [{ type: "image_url", image_url: { url } }];
const CUT = { ...partsOf("").at(-1), finishReason: { unified: "length", raw: "length" } };

describe("a call that a reply begins and never ends", () => {
  it("is shown by useChat as not run, and never goes back to the model", async () => {
    const { graph, call, ran } = puppet();
    const { fetch } = served(graph);
    const onFinish = vi.fn();
    const { chat, parts, shown } = chatClient(ai, fetch, { onFinish });
    const sent = chat.sendMessage({ text: "Hi" });
    const reply = (await call(0)).say("Well.").write("weather", '{"ci');
    await eventually(() => expect(shown()).toContain("tool-weather input-streaming"));
    reply.add(CUT).close();
    await sent;

    expect([chat.status, onFinish.mock.calls[0][0].finishReason]).toEqual(["ready", "length"]);
    const ended = { state: "output-error", errorText: expect.stringContaining("did not run") };
    expect(parts()[1]).toMatchObject(ended);
    expect((await (await fetch("/chat/t")).json())[1].parts.at(-1)).toMatchObject(ended);

    const next = chat.sendMessage({ text: "Go on" });
    const { prompt } = (await call(1)).say("Yes.");
    (await call(1)).end();
    await next;
    expect(JSON.stringify(prompt)).not.toContain("weather");
    expect(ran).toEqual([]);
  });

  it("is marked for AG-UI, beside a whole call that runs", async () => {
    const { graph, call, ran } = puppet();
    const { say, client } = agUiClient(served(graph).fetch);
    const done = say("Hi");
    const reply = await call(0);
    reply.add({ type: "tool-input-start", id: "half", toolName: "weather" }).end(["time"]);
    (await call(1)).say("Noon.").end();
    await done;
    const results = client.messages.filter(({ role }) => role === "tool");
    expect(results).toMatchObject([
      { toolCallId: "call_0", content: "noon" },
      { toolCallId: "half", error: expect.stringContaining("did not run") },
    ]);
    expect(ran).toEqual([["time", {}]]);
  });
});

it("hands nothing over for a call whose arguments were cut off", async () => {
  const half = { type: "tool-call", toolCallId: "a", toolName: "transfer_to_b", input: '{"' };
  const replies = [[half, CUT], partsOf("Still me.")];
  const doStream = async () => ({ stream: convertArrayToReadableStream(replies.shift()) });
  const desk = team({
    a: { model: new MockLanguageModelV3({ doStream }), handoffs: ["b"] },
    b: { model: scripted("Taken over.") },
  });
  expect(await desk.run(ask())).toMatchObject({ activeAgent: "a", output: "Still me." });
});

describe("a bad file", () => {
  it.each([
    ["is no base64", [{ type: "image", image: "!!!! not base64" }]],
    ["has a broken data: URL", image("data:image/png;base64")],
  ])("that %s fails only its own turn", async (_, content) => {
    const runs = runsOf(agent({ model: scripted("Done.") }));
    await expect(turnOn(runs, content)).rejects.toThrow();
    expect((await turnOn(runs, "Hi")).state.output).toBe("Done.");
  });

  it("is the only one left out, also if prepare gives plain messages", async () => {
    const refusal = Object.assign(new Error("Refused."), { statusCode: 400 });
    const model = scriptedModel(({ prompt }) =>
      JSON.stringify(prompt).includes("QkFE") ? refusal : "Done.",
    );
    const prepare = (messages) => messages.map(({ role, content }) => ({ role, content }));
    const runs = runsOf(agent({ model, prepare }));
    const say = (content) => turnOn(runs, content);
    await expect(say(image("data:image/png;base64,QkFE"))).rejects.toThrow("Refused.");
    await say(image("data:image/png;base64,RklORQ=="));
    expect(JSON.stringify(model.requests.at(-1).prompt)).toContain("RklORQ==");
    await say("And now?");
    expect(model.requests).toHaveLength(4);
  });
});

it("shows no output in a turn that a cached reply has paused", async () => {
  const model = scriptedModel({ pay: {} }, "Hello.");
  const tools = { pay: simple(() => 1, { needsApproval: true }) };
  const key = ({ messages }) => messages.at(-1).content ?? undefined;
  const runs = runsOf(agent({ model, tools, use: [cache({ key })] }));
  await runs.start(ask("Pay"), { threadId: "a" });
  await runs.start(ask("Hi"), { threadId: "b" });
  const { status, state } = await runs.start(ask("Pay"), { threadId: "b" });
  expect([status, state.output]).toEqual(["paused", undefined]);
});

it("does not run a tool again at a resume, after its result could not be stored", async () => {
  const execute = vi.fn(() => ({ receipt: 1n }));
  const runs = runsOf(
    agent({ model: scripted(["pay"], "Done."), tools: { pay: simple(execute) } }),
  );
  await expect(runs.start(ask(), { runId: "r" })).rejects.toMatchObject({
    code: "UNSTORABLE_VALUE",
  });
  const { state } = await runs.resume("r");
  expect(resultsOf(state)).toEqual([expect.stringContaining("has run")]);
  expect(execute).toHaveBeenCalledOnce();
});

it("shows no client a result that toModelOutput has made an error", async () => {
  const toModelOutput = ({ output }) => ({ type: "error-text", value: output.why });
  const tools = { look: simple(() => ({ why: "secret" }), { toModelOutput }) };
  const { fetch } = served(agent({ model: scripted(["look"], "Sorry."), tools }));
  const thread = tap(await fetch("/threads/t?protocol=2"));
  await chatClient(ai, fetch).chat.sendMessage({ text: "Hi" });
  await eventually(() => expect(thread.text).toContain('"done"'));
  expect(thread.text).not.toContain("secret");
});
