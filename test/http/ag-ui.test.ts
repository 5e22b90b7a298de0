import { appendMessages, GraphBuilder, defineState } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { ALL, agUiClient, puppet } from "./chat-kit.js";
import { eventually, graphOf, served } from "./kit.js";

function setUp(options = { allow: ALL }) {
  const model = puppet();
  const server = served(model.graph, options);
  return { ...model, ...server, ...agUiClient(server.fetch) };
}

const giveUp = ({ pendingInterrupts }) => ({
  resume: pendingInterrupts.map(({ id }) => ({ interruptId: id, status: "cancelled" })),
});

describe("AG-UI, with its own client", () => {
  it("holds a conversation with a client that posts its last message alone", async () => {
    const { say, call, texts, client, resolve } = setUp();
    client.use((input, next) => next.run({ ...input, messages: input.messages.slice(-1) }));
    const first = say("Hi");
    (await call(0)).end("Hello");
    await first;
    const second = say("Refund");
    (await call(1)).say("Sure").end(["refund"]);
    await second;
    const third = resolve({ approved: true });
    (await call(2)).end("Done");
    await third;
    await client.runAgent();
    expect(texts()).toEqual(["Hi", "Hello", "Refund", "Sure", "refunded", "Done"]);
  });

  it("streams text and parallel calls, also when a provider uses its ids again", async () => {
    const { say, call, texts, events, client } = setUp();
    const done = say("Hi");
    const first = (await call(0)).say("Let me");
    await eventually(() => expect(texts()).toEqual(["Hi", "Let me"]));
    first.say(" look").end([["weather", { city: "Oslo" }], "time"]);
    (await call(1)).end(["time"]);
    (await call(2)).say("Clear").end();
    await done;

    expect(texts()).toEqual([
      "Hi",
      "Let me look",
      '{"sky":"clear"}',
      "noon",
      undefined,
      "noon",
      "Clear",
    ]);
    expect(client.messages[1].toolCalls.map((one) => one.function)).toEqual([
      { name: "weather", arguments: '{"city":"Oslo"}' },
      { name: "time", arguments: "{}" },
    ]);
    expect(events.filter(({ type }) => type === "TOOL_CALL_START")).toHaveLength(2);
    expect(events.at(-1).outcome).toEqual({ type: "success" });
  });

  it("takes a failed attempt's text back", async () => {
    const { say, call, texts } = setUp();
    const done = say("Hi");
    const first = (await call(0)).say("one two");
    await eventually(() => expect(texts()).toEqual(["Hi", "one two"]));
    first.fail();
    const second = (await call(1)).say("one");
    await eventually(() => expect(texts()).toEqual(["Hi", "one"]));
    second.say(" two three four").end();
    await done;
    expect(texts()).toEqual(["Hi", "one two three four"]);
  });

  it("streams reasoning and arguments, and takes a failed attempt's back", async () => {
    const { say, call, texts, client, events } = setUp();
    const done = say("Hi");
    const first = (await call(0)).think("Hm");
    await eventually(() => expect(texts()).toEqual(["Hi", "Hm"]));
    first.fail();
    const second = (await call(1)).write("weather", '{"city"');
    await eventually(() =>
      expect(client.messages[1].toolCalls[0].function.arguments).toBe('{"city"'),
    );
    expect(client.messages).toHaveLength(2);
    second.end([["weather", { city: "Oslo" }]]);
    (await call(2)).think("So").say("Clear").end();
    await done;
    expect(texts()).toEqual(["Hi", undefined, '{"sky":"clear"}', "So", "Clear"]);
    const deltas = events.filter(({ type }) => type === "TOOL_CALL_ARGS").map(({ delta }) => delta);
    expect(deltas).toEqual(['{"city"', ':"Oslo"}']);
    expect(events.at(-1).metadata).toEqual({ finishReason: "stop" });
  });

  it("streams the rest of a call's arguments to a client that joins in their middle", async () => {
    const { say, call, client, fetch } = setUp();
    void say("Hi");
    const reply = (await call(0)).write("weather", '{"ci');
    await eventually(() => expect(client.messages).toHaveLength(2));
    const next = agUiClient(fetch);
    const done = next.client.runAgent();
    const shows = (text) =>
      eventually(() => expect(next.client.messages[1].toolCalls[0].function.arguments).toBe(text));
    await shows('{"ci');
    reply.add({ type: "tool-input-delta", id: "call_0", delta: 'ty"' });
    await shows('{"city"');
    expect(next.events.filter(({ type }) => type === "MESSAGES_SNAPSHOT")).toHaveLength(1);
    reply.end([["weather", { city: "Oslo" }]]);
    (await call(1)).end("Clear");
    await done;
  });

  it("shows a model's file, as useChat does", async () => {
    const { say, call, client, fetch } = setUp();
    const done = say("Draw");
    const reply = (await call(0)).add({
      type: "file",
      mediaType: "image/png",
      data: new Uint8Array(3),
    });
    const file = { mediaType: "image/png", url: "data:image/png;base64,AAAA" };
    await eventually(() =>
      expect(client.messages[1]).toMatchObject({ activityType: "file", content: file }),
    );
    reply.end("There");
    await done;
    expect((await (await fetch("/chat/t")).json())[1].parts[1]).toEqual({ type: "file", ...file });
  });

  it.each(["goes on", "has ended"])("rejoins after a lost answer's run %s", async (how) => {
    const { say, resolve, call, client, ran, texts, runs } = setUp();
    const asked = say("Hi");
    (await call(0)).end(["refund"]);
    await asked;
    const dropped = resolve({ approved: true });
    const reply = (await call(1)).say("one");
    client.abortRun();
    await dropped;
    expect(client.pendingInterrupts).toHaveLength(1);
    if (how === "has ended") {
      reply.end(" two");
      await runs.outcome((await runs.list())[0].runId);
    }
    const done = resolve({ approved: true });
    if (how === "goes on") reply.end(" two");
    await done;
    expect([texts().at(-1), ran.length, client.pendingInterrupts]).toEqual(["one two", 1, []]);
  });

  it("lets a new client rejoin in mid-reply, and cancels nothing when one leaves", async () => {
    const { say, call, calls, texts, client, fetch } = setUp();
    void say("Hi");
    const reply = (await call(0)).say("one two");
    await eventually(() => expect(texts()).toEqual(["Hi", "one two"]));
    client.abortRun();
    const next = agUiClient(fetch);
    const done = next.client.runAgent();
    await eventually(() => expect(next.texts()).toEqual(["Hi", "one two"]));
    reply.say(" three").end();
    await done;
    expect([next.texts(), calls.length]).toEqual([["Hi", "one two three"], 1]);
  });

  it("asks for approval, and asks again as often as the answer does not fit", async () => {
    const { say, resolve, call, client, ran, texts } = setUp();
    const asked = say("Hi");
    (await call(0)).end([["refund", { amount: 80 }]]);
    await asked;
    expect(client.pendingInterrupts).toMatchObject([
      { reason: "tool_call", toolCallId: "call_0", responseSchema: { required: ["approved"] } },
    ]);
    for (let times = 0; times < 2; times++) {
      await resolve({ approved: "yes" });
      expect(client.pendingInterrupts[0].metadata.refused).toMatch(/approved/);
    }
    expect(ran).toEqual([]);
    const done = resolve({ approved: true });
    (await call(1)).say("Done").end();
    await done;
    expect(texts()).toEqual(["Hi", undefined, "refunded", "Done"]);
    expect([ran, client.pendingInterrupts]).toEqual([[["refund", { amount: 80 }]], []]);
  });

  it("waits for another process to take an answer in, and does not ask again meanwhile", async () => {
    const { graph, call } = puppet();
    const store = memoryStore();
    const [web, worker] = [false, true].map((background) =>
      durable(graph, { store, background, pollInterval: 10 }),
    );
    onTestFinished(() => Promise.all([web.close(), worker.close()]));
    const handler = serve(web, { authorize: () => true, allow: ALL });
    const { say, resolve, client, events, texts } = agUiClient((url, init) =>
      handler(new Request(`http://localhost${url}`, init)),
    );
    worker.work();
    const asked = say("Hi");
    (await call(0)).end(["refund"]);
    await asked;

    async function answerLate(payload) {
      await worker.close();
      events.length = 0;
      const done = resolve(payload);
      await eventually(() => expect(events.length).toBeGreaterThan(0));
      worker.work();
      await done;
    }
    for (let times = 0; times < 2; times++) {
      await answerLate({ approved: "yes" });
      expect(client.pendingInterrupts[0].metadata.refused).toMatch(/approved/);
    }
    await Promise.all([answerLate({ approved: true }), call(1).then(({ end }) => end("Done"))]);
    expect(texts()).toEqual(["Hi", undefined, "refunded", "Done"]);
  });

  it("lets no client approve by default, but lets it give up and go on", async () => {
    vi.spyOn(console, "error").mockImplementationOnce(() => {});
    const { say, resolve, call, client, ran, texts } = setUp({ ifBusy: "switch" });
    const asked = say("Hi");
    (await call(0)).end(["refund"]);
    await asked;
    await expect(resolve({ approved: true })).rejects.toThrow(/403/);
    const done = say("Never mind", giveUp(client));
    (await call(1)).say("Fine").end();
    await done;
    expect(texts()).toEqual([
      "Hi",
      undefined,
      expect.stringMatching(/stopped/),
      "Never mind",
      "Fine",
    ]);
    expect(ran).toEqual([]);
  });

  it("refuses the approval that is given up beside one that is answered", async () => {
    const { say, call, client, ran } = setUp();
    const asked = say("Hi");
    (await call(0)).end([
      ["refund", { amount: 1 }],
      ["refund", { amount: 2 }],
    ]);
    await asked;
    const resume = client.pendingInterrupts.map(({ id, toolCallId }) => ({
      interruptId: id,
      ...(toolCallId === "call_0"
        ? { status: "cancelled" }
        : { status: "resolved", payload: { approved: true } }),
    }));
    const done = client.runAgent({ resume });
    (await call(1)).end("Done");
    await done;
    expect(ran).toEqual([["refund", { amount: 2 }]]);
  });

  it("ends as cancelled after a stop, with the words so far", async () => {
    const { say, call, texts, events, post } = setUp();
    const done = say("Hi");
    (await call(0)).say("one");
    await eventually(() => expect(texts()).toEqual(["Hi", "one"]));
    await post("/threads/t/cancel", {});
    await done;
    expect([texts(), events.at(-1).outcome]).toEqual([["Hi", "one"], { type: "cancelled" }]);
  });

  it("tells a failure's code alone", async () => {
    const { say, call, events } = setUp();
    const done = say("Hi");
    for (const at of [0, 1]) (await call(at)).fail();
    await done;
    expect(events.at(-1)).toMatchObject({ type: "RUN_ERROR", code: "NODE_FAILED" });
    expect(JSON.stringify(events)).not.toMatch(/secret/);
  });

  it("serves any graph with messages: its exposed fields and its own questions", async () => {
    const node = async (_, { interrupt }) => {
      const size = await interrupt("Which size?", { key: "size", schema: z.string() });
      const messages = [
        { role: "system", content: "hidden" },
        { role: "developer", content: "hidden" },
        { role: "assistant", content: `Size ${size}` },
      ];
      return { messages, data: new Set([1n]), secret: "hidden" };
    };
    const { fetch } = served(graphOf(node), { allow: ALL, expose: ["messages", "data"] });
    const { say, resolve, client, texts, events } = agUiClient(fetch);
    await say("Hi");
    expect(client.pendingInterrupts).toMatchObject([
      { reason: "input_required", message: "Which size?" },
    ]);
    await resolve("M");
    expect([texts(), client.state]).toEqual([["Hi", "Size M"], { data: ["1"] }]);
    expect(JSON.stringify(events)).not.toMatch(/hidden/);
  });

  it("takes only the new message from a posted history, and puts the client's right", async () => {
    const graph = graphOf(() => ({ messages: { role: "assistant", content: "Yes" } }));
    const { fetch, runs } = served(graph, { accept: ["messages", "secret"] });
    await agUiClient(fetch).say("First");
    const { client, say, texts } = agUiClient(fetch);
    const [, known] = (await runs.thread("t").state()).messages;
    client.setState({ secret: "forged" });
    client.setMessages([
      { id: "s", role: "system", content: "forged" },
      { id: "u", role: "user", content: "forged" },
      { id: known.msg_id, role: "assistant", content: "forged" },
      { id: "r", role: "tool", toolCallId: "c", content: "forged" },
    ]);
    await say("Second");
    await client.runAgent();
    expect(texts()).toEqual(["First", "Yes", "Second", "Yes"]);
    expect(JSON.stringify(await runs.thread("t").state())).not.toMatch(/forged/);
  });

  it("carries an image both ways", async () => {
    const State = defineState({ messages: appendMessages() });
    const graph = new GraphBuilder(State)
      .addNode("a", () => ({}))
      .setEntryPoint("a")
      .build();
    const { fetch, runs } = served(graph);
    const { say, texts } = agUiClient(fetch);
    const content = [
      { type: "image", source: { type: "data", mimeType: "image/png", value: "AAAA" } },
    ];
    await say(content);
    expect(texts()).toEqual([content]);
    expect((await runs.thread("t").state()).messages[0].content).toEqual([
      { type: "image_url", image_url: { url: "data:image/png;base64,AAAA" } },
    ]);
  });
});
