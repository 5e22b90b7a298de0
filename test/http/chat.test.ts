import * as ai6 from "ai";
import * as ai7 from "ai-7";
import { extendMessage } from "rxfabric";
import { Subject } from "rxjs";
import { describe, expect, it } from "vitest";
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
