import * as ai from "ai";
import { agent } from "rxfabric/agent";
import { scriptedModel } from "rxfabric/testing";
import { describe, expect, it } from "vitest";
import { partsOf, simple } from "../agent/kit.js";
import { ALL, agUiClient, chatClient, puppet } from "./chat-kit.js";
import { eventually, served, tap } from "./kit.js";

const SECRET = "connect failed: postgres://app:secret@db";
const look = simple(() => Promise.reject(new Error(SECRET)));

describe("a tool's error", () => {
  /** Has a turn on each chat route, and gives all that any route has sent. */
  async function everythingSent(options?) {
    const model = scriptedModel({ look: {} }, "Sorry.", { look: {} }, "Sorry.");
    const server = served(agent({ model, tools: { look } }), options);
    const wires = [];
    const fetch = async (url, init?) => {
      const response = await server.fetch(url, init);
      wires.push(tap(response.clone()));
      return response;
    };
    const thread = tap(await server.fetch("/threads/t?protocol=2"));
    const { chat, parts } = chatClient(ai, fetch);
    await chat.sendMessage({ text: "Hi" });
    const { client, say } = agUiClient(fetch);
    await say("Again");
    await (await fetch("/chat/t")).text();
    await eventually(() => expect(thread.text.match(/"done"/g)).toHaveLength(2));
    const text = [thread, ...wires].map(({ text }) => text).join();
    return { ...server, model, text, shown: [parts()[0].errorText, client.messages.at(-2).error] };
  }

  it("reaches the model, and no client", async () => {
    const { model, text, shown } = await everythingSent();
    expect(JSON.stringify(model.requests[1].prompt)).toContain(SECRET);
    expect(text).not.toContain("secret");
    expect(shown).toEqual(["The tool failed.", "The tool failed."]);
  });

  it("reaches a client as toolError words it", async () => {
    const toolError = (message, { tool }) => `${tool}: ${message.split(":")[0]}`;
    const { text, shown } = await everythingSent({ toolError });
    expect(text).not.toContain("secret");
    expect(shown).toEqual(["look: connect failed", "look: connect failed"]);
  });

  it("stays hidden if toolError throws, which the server hears of", async () => {
    const { text, reported } = await everythingSent({
      toolError: (message) => JSON.parse(message),
    });
    expect(text).not.toContain("secret");
    expect(reported[0].message).toContain("toolError threw");
  });

  it("stays hidden if the provider ran the tool", async () => {
    const ran = { toolCallId: "m", toolName: "mcp", providerExecuted: true, dynamic: true };
    const parts = [
      { type: "tool-call", ...ran, input: "{}" },
      { type: "tool-result", ...ran, isError: true, result: { why: SECRET } },
      ...partsOf("Sorry."),
    ];
    const doStream = async () => ({ stream: ai.simulateReadableStream({ chunks: parts }) });
    const { fetch } = served(agent({ model: { ...scriptedModel(), doStream } }));
    const thread = tap(await fetch("/threads/t?protocol=2"));
    const client = chatClient(ai, fetch);
    await client.chat.sendMessage({ text: "Hi" });
    await eventually(() => expect(thread.text).toContain('"done"'));
    expect(client.parts()[0].errorText).toBe("The tool failed.");
    expect(thread.text).not.toContain("secret");
  });

  it("is marked for AG-UI while the turn goes on", async () => {
    const { graph, call } = puppet({ tools: { look } });
    const { say, client } = agUiClient(served(graph).fetch);
    const done = say("Hi");
    (await call(0)).end(["look"]);
    await eventually(() => expect(client.messages[2].error).toBe("The tool failed."));
    (await call(1)).end("Sorry.");
    await done;
  });
});

it("shows a page no result for an approved call that is still at work", async () => {
  let finish;
  const pay = simple(() => new Promise((resolve) => (finish = resolve)), { needsApproval: true });
  const graph = agent({ model: scriptedModel({ pay: {} }, "Paid."), tools: { pay } });
  const { fetch } = served(graph, { allow: ALL });
  const thread = tap(await fetch("/threads/t?protocol=2"));
  const { say, resolve } = agUiClient(fetch);
  await say("Hi");
  const done = resolve({ approved: true });
  await eventually(() => finish("paid"));
  await done;
  await eventually(() => expect(thread.text).toContain('"done"'));
  expect(thread.text.match(/"role":"tool"/g)).toHaveLength(1);
  expect(thread.text).not.toContain('"pending":true');
});

it.each([{}, { messages: [] }])("refuses to send the empty input %o", async (input) => {
  const { post, runs } = served(agent({ model: scriptedModel() }));
  expect(await post("/threads/t/send", { input })).toMatchObject({ status: 400 });
  expect(await runs.list()).toEqual([]);
});
