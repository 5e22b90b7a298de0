import * as ai6 from "ai";
import * as ai7 from "ai-7";
import { extendMessage } from "rxfabric";
import { agent, graphTool } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { Subject } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { ask, scripted, simple } from "../agent/kit.js";
import { ALL, chatClient, puppet } from "./chat-kit.js";
import { eventually, graphOf, served } from "./kit.js";

describe.each([
  ["6", ai6],
  ["7", ai7],
])("the UI message stream, with the client of ai %s", (version, ai) => {
  const sendAutomaticallyWhen = ai.lastAssistantMessageIsCompleteWithApprovalResponses;
  function setUp(options = { allow: ALL }, clientOptions = {}) {
    const model = puppet();
    const server = served(model.graph, options);
    const client = chatClient(ai, server.fetch, { sendAutomaticallyWhen, ...clientOptions });
    const shows = (...parts) => eventually(() => expect(client.shown()).toEqual(parts));
    return { ...model, ...server, ...client, shows };
  }

  it("streams reasoning, text and parallel calls, and gives the same as history", async () => {
    const { chat, call, shows, parts, fetch } = setUp();
    const done = chat.sendMessage({ text: "Hi" });
    const first = (await call(0)).think("Hm").say("Let me");
    await shows("Hm", "Let me");
    first.say(" look").end([["weather", { city: "Oslo" }], "time"]);
    (await call(1)).end(["nothing"]);
    (await call(2)).say("Clear").end();
    await done;

    expect(parts()).toMatchObject([
      { type: "reasoning", text: "Hm", state: "done" },
      { type: "text", text: "Let me look", state: "done" },
      { type: "tool-weather", input: { city: "Oslo" }, output: { sky: "clear" } },
      { type: "tool-time", output: "noon" },
      { type: "tool-nothing", state: "output-error" },
      { type: "text", text: "Clear", state: "done" },
    ]);
    const messages = await (await fetch("/chat/t")).json();
    await ai.validateUIMessages({ messages });
    expect(messages).toHaveLength(2);
    expect(chat.lastMessage).toMatchObject(messages[1]);
    expect((await fetch("/chat/t/stream")).status).toBe(204);
  });

  it.each([
    [true, "output-available", 1],
    [false, "output-denied", 0],
  ])("goes on in the same message after the answer %s", async (approved, state, refunds) => {
    const { chat, call, shows, decide, ran, fetch } = setUp();
    const asked = chat.sendMessage({ text: "Hi" });
    (await call(0)).say("Sure").end(["time", "refund"]);
    await asked;
    await shows("Sure", "tool-time output-available", "tool-refund approval-requested");
    await decide(approved, "Because");
    (await call(1)).end("Done");
    await shows("Sure", "tool-time output-available", `tool-refund ${state}`, "Done");
    expect(chat.messages).toHaveLength(2);
    expect(ran.filter(([name]) => name === "refund")).toHaveLength(refunds);
    await ai.validateUIMessages({ messages: await (await fetch("/chat/t")).json() });
  });

  it("carries an approval from inside a graphTool", async () => {
    const pay = simple(() => "paid", { needsApproval: true });
    const clerk = graphTool(agent({ model: scripted(["pay"], "Paid"), tools: { pay } }), {
      description: "Pays",
      inputSchema: z.object({}),
      toInput: () => ask(),
      toResult: ({ output }) => output,
    });
    const graph = agent({ model: scripted(["clerk"], "Done"), tools: { clerk } });
    const { fetch } = served(graph, { allow: ALL });
    const { chat, shown, decide } = chatClient(ai, fetch, { sendAutomaticallyWhen });
    await chat.sendMessage({ text: "Hi" });
    expect(shown()).toEqual(["tool-clerk input-available", "tool-pay approval-requested"]);
    await decide(true);
    await eventually(() =>
      expect(shown()).toEqual(["tool-clerk output-available", "tool-pay output-available", "Done"]),
    );
  });

  describe("with a client that posts each answer at once, and its last message alone", () => {
    const refund = simple(() => "refunded", { needsApproval: true });
    const asTool = (graph, more?) =>
      graphTool(graph, {
        description: "Works",
        inputSchema: z.object({}),
        toInput: () => ask(),
        toResult: () => "worked",
        ...more,
      });
    function chatWith(tools, more?) {
      const graph = agent({ model: scripted(Object.keys(tools), "Done"), tools, ...more });
      return chatClient(ai, served(graph, { allow: ALL }).fetch, {
        sendAutomaticallyWhen: ({ messages }) =>
          messages.at(-1).parts.some(({ state }) => state === "approval-responded"),
        prepareSendMessagesRequest: ({ id, messages, trigger, messageId }) => ({
          body: { id, messages: messages.slice(-1), trigger, messageId },
        }),
      });
    }
    async function approveLast({ chat, parts }) {
      const { approval } = parts().findLast(({ state }) => state === "approval-requested");
      await chat.addToolApprovalResponse({ id: approval.id, approved: true });
      await eventually(() => {
        expect(parts().map(({ state }) => state)).not.toContain("approval-responded");
        expect([chat.status, chat.error]).toEqual(["ready", undefined]);
      });
    }

    it.each([
      ["side by side", () => chatWith({ a: refund, b: refund })],
      ["in turn", () => chatWith({ a: refund, b: refund }, { toolConcurrency: 1 })],
      [
        "inside and outside a graphTool",
        () =>
          chatWith({
            a: refund,
            b: asTool(agent({ model: scripted(["refund"], "Paid"), tools: { refund } })),
          }),
      ],
      [
        "for a graphTool and then inside it",
        () =>
          chatWith({
            b: asTool(agent({ model: scripted(["refund"], "Paid"), tools: { refund } }), {
              needsApproval: true,
            }),
          }),
      ],
    ])("takes two approvals: %s", async (_, open) => {
      const client = open();
      await client.chat.sendMessage({ text: "Hi" });
      await approveLast(client);
      await approveLast(client);
      expect(client.shown().at(-1)).toBe("Done");
      for (const shown of client.shown().slice(0, -1)) expect(shown).toMatch(/output-available/);
    });

    it("does not post an answer again when the approved tool asks something else", async () => {
      const asks = graphOf((_, { interrupt }) => interrupt("Size?"));
      const client = chatWith({ a: asTool(asks, { needsApproval: true }) });
      await client.chat.sendMessage({ text: "Hi" });
      await approveLast(client);
      expect(client.parts().map(({ type }) => type)).toEqual(["tool-a", "data-interrupt"]);
    });
  });

  it("resumes in mid-reply after a reload", async () => {
    const { chat, call, calls, shows, fetch } = setUp();
    void chat.sendMessage({ text: "Hi" });
    const reply = (await call(0)).say("one two");
    await shows("one two");
    await chat.stop();
    const next = chatClient(ai, fetch, { messages: await (await fetch("/chat/t")).json() });
    const done = next.chat.resumeStream();
    reply.say(" three");
    await eventually(() => expect(next.shown()).toEqual(["one two three"]));
    reply.end();
    await done;
    expect([next.chat.messages.length, next.chat.status, calls.length]).toEqual([2, "ready", 1]);
  });

  it.each(["a dropped connection", "a reload"])(
    "gives the whole reply after %s, though the run has ended before the client resumes",
    async (cause) => {
      const { call, runs, fetch, chat: first } = setUp();
      if (cause === "a reload") await runs.thread("t").send(ask());
      else void first.sendMessage({ text: "Hi" });
      const reply = (await call(0)).say("one");
      const soFar = (messages) => (expect(JSON.stringify(messages)).toContain('"one"'), messages);
      const messages = await eventually(async () =>
        soFar(cause === "a reload" ? await (await fetch("/chat/t")).json() : first.messages),
      );
      await first.stop();
      reply.say(" two").end();
      await runs.outcome((await runs.list())[0].runId);
      const { chat, shown } = chatClient(ai, fetch, { messages });
      await chat.resumeStream();
      expect([chat.messages.length, shown()]).toEqual([2, ["one two"]]);
    },
  );

  it.each(["before", "after"])(
    "resumes past a question that is answered elsewhere, %s a worker takes the answer in",
    async (when) => {
      const node = async (_, { interrupt }) => ({
        messages: { role: "assistant", content: await interrupt("Size?") },
      });
      const [graph, store] = [graphOf(node), memoryStore()];
      const { fetch, runs } = served(graph, {}, store);
      const { chat, parts, shown } = chatClient(ai, fetch);
      await chat.sendMessage({ text: "Hi" });
      const [{ runId }] = await runs.list();
      await durable(graph, { store, background: false }).answer(runId, { [parts()[0].id]: "L" });
      const early = when === "before" && chat.resumeStream();
      if (early) await eventually(() => expect(shown()).toEqual([]));
      await runs.resume(runId);
      await (early || chat.resumeStream());
      expect(shown()).toEqual(["L"]);
    },
  );

  it("gives no other turn's reply for a turn that is cancelled while it waits", async () => {
    const { chat, call, runs } = setUp({ ifBusy: "enqueue" });
    const first = chat.sendMessage({ text: "one" });
    (await call(0)).end("ONE");
    await first;
    await runs.thread("t").send({});
    await call(1);
    const second = chat.sendMessage({ text: "two" });
    await eventually(async () => expect(await runs.list()).toHaveLength(3));
    await runs.cancel((await runs.list())[2].runId);
    await second;
    expect(chat.messages.map(({ role }) => role)).toEqual([
      "user",
      "assistant",
      "user",
      "assistant",
    ]);
    expect(chat.lastMessage.parts).toEqual([]);
  });

  it.each(["at once", "after the run"])("breaks off at a retry, and resumes %s", async (when) => {
    const { chat, call, shows, runs } = setUp();
    const broken = chat.sendMessage({ text: "Hi" });
    const first = (await call(0)).say("one two");
    await shows("one two");
    first.fail();
    await broken;
    expect(JSON.parse(chat.error.message).code).toBe("ABORTED");
    const early = when === "at once" && chat.resumeStream();
    (await call(1)).say("one two three four").end();
    await runs.outcome((await runs.list())[0].runId);
    await (early || chat.resumeStream());
    await shows("one two three four");
    expect([chat.messages.length, chat.status]).toEqual([2, "ready"]);
  });

  if (version === "7") {
    it("takes a failed attempt back within the response, if the client says that it can", async () => {
      const { chat, call, shows } = setUp({}, { headers: { "rxfabric-ai-version": "7" } });
      const done = chat.sendMessage({ text: "Hi" });
      (await call(0)).end(["time"]);
      const first = (await call(1)).say("one two");
      await shows("tool-time output-available", "one two");
      first.fail();
      (await call(2)).say("one two three four").end();
      await done;
      await shows("tool-time output-available", "one two three four");
      expect(chat.status).toBe("ready");
    });
  }

  it("keeps the words so far after a stop", async () => {
    const { chat, call, shows, post } = setUp();
    const done = chat.sendMessage({ text: "Hi" });
    (await call(0)).say("one");
    await shows("one");
    await post("/threads/t/cancel", {});
    await done;
    await shows("one");
    expect(chat.status).toBe("ready");
  });

  it("ends a reply when a newer message takes the thread, and closes its open call", async () => {
    const model = puppet({ tools: { slow: simple(() => new Promise(() => {})) } });
    const { fetch } = served(model.graph, { ifBusy: "switch" });
    const [first, second] = [chatClient(ai, fetch), chatClient(ai, fetch)];
    const overtaken = first.chat.sendMessage({ text: "Hi" });
    (await model.call(0)).end(["slow"]);
    await eventually(() => expect(first.shown()).toEqual(["tool-slow input-available"]));
    const done = second.chat.sendMessage({ text: "Wait" });
    (await model.call(1)).say("Yes?").end();
    await Promise.all([overtaken, done]);
    expect([first.shown(), second.shown()]).toEqual([["tool-slow output-error"], ["Yes?"]]);
  });

  it("gives each turn a message of its own", async () => {
    const { chat, call } = setUp();
    for (const [at, text] of ["one", "two", "three"].entries()) {
      const done = chat.sendMessage({ text });
      (await call(at)).end(text.toUpperCase());
      await done;
    }
    const texts = chat.messages.map(({ parts }) => parts.map(({ text }) => text).join(""));
    expect(texts).toEqual(["one", "ONE", "two", "TWO", "three", "THREE"]);
  });

  it("resumes with the turn so far while a retry waits out its delay", async () => {
    const { graph, call } = puppet({ retry: { count: 1, delay: 3_600_000 } });
    const { fetch } = served(graph);
    const { chat, shown } = chatClient(ai, fetch);
    const broken = chat.sendMessage({ text: "Hi" });
    (await call(0)).end(["time"]);
    const failing = (await call(1)).say("one");
    await eventually(() => expect(shown()).toContain("one"));
    failing.fail();
    await broken;
    void chat.resumeStream();
    await eventually(() => expect(shown()).toEqual(["tool-time output-available"]));
    await chat.stop();
  });

  it("shows an open approval again after a reload, and takes its answer", async () => {
    const { chat, call, fetch } = setUp();
    const asked = chat.sendMessage({ text: "Hi" });
    (await call(0)).end(["refund"]);
    await asked;
    const messages = await (await fetch("/chat/t")).json();
    const next = chatClient(ai, fetch, { messages, sendAutomaticallyWhen });
    await next.chat.resumeStream();
    await next.decide(true);
    (await call(1)).end("Done");
    await eventually(() => expect(next.shown()).toEqual(["tool-refund output-available", "Done"]));
  });

  it("tells the client to resume when the server closes in mid-reply", async () => {
    const { chat, call, shows, runs } = setUp();
    const done = chat.sendMessage({ text: "Hi" });
    const reply = (await call(0)).say("one");
    await shows("one");
    const closed = runs.close();
    await done;
    expect(JSON.parse(chat.error.message).code).toBe("ABORTED");
    reply.end();
    await closed;
  });

  it("tells a failure's code alone", async () => {
    const { chat, call } = setUp();
    const done = chat.sendMessage({ text: "Hi" });
    for (const at of [0, 1]) (await call(at)).fail();
    await done;
    expect(JSON.parse(chat.error.message)).toEqual({
      code: "NODE_FAILED",
      message: "The run failed.",
    });
  });

  it("keeps apart two texts that are written side by side", async () => {
    const deltas$ = new Subject();
    const { chat, shown } = chatClient(ai, served(graphOf(() => deltas$)).fetch);
    const done = chat.sendMessage({ text: "Hi" });
    await eventually(() => expect(deltas$.observed).toBe(true));
    for (const [id, text] of [
      ["a", "one"],
      ["b", "uno"],
      ["a", " two"],
      ["b", " dos"],
    ]) {
      deltas$.next({ messages: extendMessage(id, text) });
      await eventually(() => expect(shown().join()).toContain(text));
    }
    deltas$.complete();
    await done;
    expect(shown()).toEqual(["one two", "uno dos"]);
  });

  it("gives a graph's own question and its exposed fields as data", async () => {
    const node = async (_, { interrupt }) => ({ data: await interrupt("Size?", { key: "size" }) });
    const { fetch } = served(graphOf(node), { expose: ["messages", "log"] });
    const data = [];
    const { chat, parts } = chatClient(ai, fetch, { onData: (part) => data.push(part) });
    await chat.sendMessage({ text: "Hi" });
    expect(parts()).toMatchObject([
      { type: "data-interrupt", data: { key: "size", value: "Size?" } },
    ]);
    expect(data[0]).toMatchObject({ type: "data-state", data: { log: [] } });
  });
});
