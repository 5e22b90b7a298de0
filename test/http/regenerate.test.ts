import * as ai6 from "ai";
import * as ai7 from "ai-7";
import { describe, expect, it, vi } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { ALL, chatClient, puppet } from "./chat-kit.js";
import { eventually, graphOf, say, served } from "./kit.js";

const allow = [...ALL, "rewind"];
const textsOf = ({ messages }) =>
  messages.map(({ parts }) => parts.map(({ text }) => text).join(""));
const codeOf = ({ error }) => JSON.parse(error.message).code;

describe.each([
  ["6", ai6],
  ["7", ai7],
])("regenerating and editing, with the client of ai %s", (_, ai) => {
  /** Two turns with a node that numbers its replies. */
  async function twoTurns(options = {}, store?) {
    let count = 0;
    const node = ({ messages }) => {
      const content = `${messages.at(-1).content} ${++count}`;
      return { messages: { role: "assistant", content }, log: [content] };
    };
    const server = served(graphOf(node), { allow, ...options }, store);
    const thread = server.runs.thread("t");
    const { chat } = chatClient(ai, server.fetch);
    for (const text of ["a", "b"]) await chat.sendMessage({ text });
    const stored = async () => (await thread.state()).messages.map(({ content }) => content);
    const reload = async () =>
      chatClient(ai, server.fetch, { messages: await (await server.fetch("/chat/t")).json() }).chat;
    const bothHave = async (client, ...texts) =>
      expect([textsOf(client), await stored(), client.error]).toEqual([texts, texts, undefined]);
    return { ...server, thread, chat, stored, reload, bothHave };
  }

  it("answers the last message anew, again and again, and after a reload", async () => {
    const { chat, reload, bothHave, thread } = await twoTurns();
    await chat.regenerate();
    await chat.regenerate();
    await bothHave(chat, "a", "a 1", "b", "b 4");
    const next = await reload();
    await next.regenerate();
    await next.sendMessage({ text: "c" });
    await bothHave(next, "a", "a 1", "b", "b 5", "c", "c 6");
    expect((await thread.state()).log).toEqual(["a 1", "b 5", "c 6"]);
  });

  it.each([false, true])(
    "loses no message when the store fails under it, with the write stored: %s",
    async (isStored) => {
      const inner = memoryStore();
      const [create, get] = [vi.fn(inner.create), vi.fn(inner.get)];
      const { chat, stored } = await twoTurns({}, { ...inner, create, get });
      create.mockImplementationOnce(async (...args) => {
        if (isStored) await inner.create(...args);
        get.mockRejectedValueOnce(new Error("down"));
        throw new Error("down");
      });
      await chat.regenerate();
      expect([chat.status, await stored()]).toEqual(["error", ["a", "a 1", "b", "b 2"]]);
      await chat.regenerate();
      expect([textsOf(chat), await stored()]).toEqual(Array(2).fill(["a", "a 1", "b", "b 3"]));
    },
  );

  it("goes back to an earlier reply, or edits an earlier message", async () => {
    const { chat, bothHave } = await twoTurns();
    await chat.sendMessage({ text: "B", messageId: chat.messages[2].id });
    await bothHave(chat, "a", "a 1", "B", "B 3");
    await chat.regenerate({ messageId: chat.messages[1].id });
    await bothHave(chat, "a", "a 4");
  });

  it("redoes a turn that came by another way, and takes nothing else from the history", async () => {
    const { thread, runs, reload, stored } = await twoTurns();
    await runs.outcome(await thread.send(say("c")));
    const chat = await reload();
    chat.messages[1].parts = [{ type: "text", text: "forged" }];
    await chat.regenerate();
    expect(await stored()).toEqual(["a", "a 1", "b", "b 2", "c", "c 4"]);
  });

  it("sends a message that never arrived, which needs no rewind", async () => {
    const { chat, bothHave } = await twoTurns({ allow: ALL });
    chat.messages.push({ id: "lost", role: "user", parts: [{ type: "text", text: "c" }] });
    await chat.regenerate();
    await bothHave(chat, "a", "a 1", "b", "b 2", "c", "c 3");
  });

  it.each([
    ["by default", { allow: undefined }],
    ["if authorize refuses", { authorize: (_, { action }) => action !== "rewind" }],
  ])("changes nothing %s", async (_, options) => {
    const { chat, stored } = await twoTurns(options);
    await chat.regenerate();
    expect([codeOf(chat), await stored()]).toEqual(["FORBIDDEN", ["a", "a 1", "b", "b 2"]]);
  });

  it("changes nothing for an edit that is refused", async () => {
    const { chat, stored } = await twoTurns();
    await chat.sendMessage({ text: "", messageId: chat.messages[0].id });
    expect([codeOf(chat), await stored()]).toEqual(["INVALID_REQUEST", ["a", "a 1", "b", "b 2"]]);
  });

  it.each([
    ["added a turn", (other) => other.sendMessage({ text: "c" })],
    ["gone back", (other) => other.regenerate({ messageId: other.messages[1].id })],
  ])("refuses a stale tab after another has %s", async (_, act) => {
    const { chat, reload, stored } = await twoTurns();
    const reloaded = await reload();
    await act(await reload());
    const before = await stored();
    for (const stale of [chat, reloaded]) {
      await stale.regenerate();
      expect([codeOf(stale), await stored()]).toEqual(["UNKNOWN_RUN", before]);
    }
  });

  it.each([
    ["was imported", ({ thread }) => thread.update(say("c"))],
    [
      "came with more input",
      async ({ thread, runs }) => runs.outcome(await thread.send({ ...say("c"), secret: "kept" })),
    ],
  ])("refuses a message that %s", async (_, add) => {
    const server = await twoTurns();
    await add(server);
    const [chat, before] = [await server.reload(), await server.stored()];
    await chat.regenerate();
    expect([codeOf(chat), await server.stored()]).toEqual(["UNKNOWN_RUN", before]);
  });

  it.each(["runs", "waits for approval", "has failed"])("redoes a turn that %s", async (how) => {
    const { graph, call } = puppet({ retry: undefined });
    const { chat, shown } = chatClient(ai, served(graph, { allow }).fetch);
    const first = chat.sendMessage({ text: "Hi" });
    const reply = (await call(0)).say("one");
    await eventually(() => expect(shown()).toEqual(["one"]));
    if (how === "runs") await chat.stop();
    else if (how === "has failed") reply.fail();
    else reply.end(["refund"]);
    await first;
    const done = chat.regenerate();
    const second = await call(1);
    second.end("Anew");
    await done;
    expect(second.prompt.map(({ role }) => role)).toEqual(["system", "user"]);
    expect(textsOf(chat)).toEqual(["Hi", "Anew"]);
  });

  it("does not stop a run for a client that may not cancel", async () => {
    const { graph, call } = puppet();
    const { fetch, runs } = served(graph, { allow: ["read", "send", "rewind"] });
    const { chat } = chatClient(ai, fetch);
    const first = chat.sendMessage({ text: "Hi" });
    (await call(0)).end(["refund"]);
    await first;
    await chat.regenerate();
    expect([codeOf(chat), await runs.list()]).toMatchObject([
      "THREAD_BUSY",
      [{ status: "paused" }],
    ]);
  });
});
