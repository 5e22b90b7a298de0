import { describe, expect, test } from "vitest";
import { appendMessages, defineState, extendMessage } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { replay, simulate } from "rxfabric/testing";
import { finalState, sketch } from "../engine/helpers.js";
import { chain, valueAfter } from "./helpers.js";

const fields = { messages: appendMessages() };
const texts = (messages) => messages.map(({ content }) => content);
const hi = { id: "m1", role: "user", content: "hi" };
const after = async (...writes) => texts(await valueAfter(appendMessages(), ...writes));

describe("a message with an id", () => {
  test("is there once after two turns of a thread", async () => {
    const graph = chain(fields, { messages: { role: "assistant", content: "ok" } }).build();
    const store = memoryStore();
    await durable(graph, { store }).start({ messages: hi }, { threadId: "t" });
    const { state } = await durable(graph, { store }).start({ messages: hi }, { threadId: "t" });
    expect(texts(state.messages)).toEqual(["hi", "ok", "ok"]);
    expect(state.messages[0]).toMatchObject(hi);
  });

  test("is there once if one write, or two branches, have it twice", async () => {
    expect(await after([hi, hi])).toEqual(["hi"]);
    const nodes = { a: () => {}, b: () => ({ messages: hi }), c: () => ({ messages: hi }) };
    const { messages } = finalState(sketch("a>b a>c", nodes, { state: defineState(fields) }));
    expect(texts(messages)).toEqual(["hi"]);
  });

  test("is known again under a msg_id that it was stored with, and keeps its keys", async () => {
    const stored = { ...hi, msg_id: "old", seen: true, at: 1 };
    const messages = await valueAfter(appendMessages(), stored, { ...hi, at: 2 });
    expect(messages).toEqual([{ ...stored, node_name: "n0", at: 2 }]);
  });

  test("loses nothing to one with the same id and other content", async () => {
    const photo = (byte) => ({ ...hi, content: [{ type: "image", image: Uint8Array.of(byte) }] });
    const other = { ...hi, content: "ho" };
    expect(await after(hi, other, other, hi)).toEqual(["hi", "ho"]);
    expect(await after(hi, { ...hi, role: "assistant" }, { ...hi, id: "m2" })).toHaveLength(3);
    expect(await after([photo(1), photo(2), photo(1)])).toHaveLength(2);
  });

  test("keeps an edit when it is sent again", async () => {
    const edits = ({ messages }) => ({ messages: extendMessage(messages[0].msg_id, "!") });
    const { messages } = finalState(chain(fields, edits, { messages: hi }), { messages: hi });
    expect(texts(messages)).toEqual(["hi!"]);
  });
});

test("streamed text outlasts a write of the same message that gives no content", async () => {
  const calls = { role: "assistant", msg_id: "m", tool_calls: [] };
  expect(await after(extendMessage("m", "Let me look."), calls)).toEqual(["Let me look."]);
  expect(await after([extendMessage("m", "Let me look."), calls])).toEqual(["Let me look."]);
  expect(await after(extendMessage("m", "Oh."), { ...calls, content: null })).toEqual([null]);
});

describe("a reply in a thread's second turn", () => {
  async function twoTurns(node) {
    const runs = durable(chain(fields, node).build(), { store: memoryStore() });
    await runs.start({}, { threadId: "t" });
    return texts((await runs.start({}, { threadId: "t" })).state.messages);
  }

  test.each([
    ["streamed under stepId", ({ stepId }) => extendMessage(stepId, "a")],
    [
      "streamed under it by a node that reads all of ctx",
      (ctx) => extendMessage({ ...ctx }.stepId, "a"),
    ],
    [
      "streamed under an id made of it",
      (ctx) => extendMessage(`${ctx.threadId}-${ctx.stepId}`, "a"),
    ],
    [
      "written whole under it",
      ({ stepId }) => ({ role: "assistant", content: "a", msg_id: stepId }),
    ],
  ])("is refused if it is %s", async (_, write) => {
    await expect(twoTurns((_state, ctx) => ({ messages: write(ctx) }))).rejects.toMatchObject({
      code: "INVALID_UPDATE",
      node: "n0",
      message: expect.stringContaining("Use ctx.id"),
    });
  });

  test("is refused in a subgraph that was shown no messages", async () => {
    const inner = chain(fields, (_state, { stepId }) => ({ messages: extendMessage(stepId, "a") }));
    const a = { run: inner.build(), input: () => ({ messages: [] }) };
    const graph = sketch("a", { a }, { state: defineState(fields) }).build();
    await expect(graph.run({}, { from: await graph.run({}) })).rejects.toThrow("Use ctx.id");
  });

  test("is refused under runId and stepId if the turns share their runId", async () => {
    const node = (_state, { runId, stepId }) => ({
      messages: extendMessage(`${runId}:${stepId}`, "a"),
    });
    const graph = chain(fields, node).build();
    const from = await graph.run({}, { runId: "r" });
    await expect(graph.run({}, { runId: "r", from })).rejects.toThrow("Use ctx.id");
  });

  test.each([
    ["ctx.id", (ctx) => ctx.id],
    ["runId and stepId", (ctx) => `${ctx.runId}:${ctx.stepId}`],
  ])("is a message of its own under %s, and may go on with the last", async (_, idOf) => {
    async function* streams(_state, ctx) {
      for (const token of "ab") yield { messages: extendMessage(idOf(ctx), token) };
    }
    expect(await twoTurns(streams)).toEqual(["ab", "ab"]);
    const goesOn = ({ messages }, ctx) => {
      const id = idOf(ctx);
      return { messages: extendMessage(messages.at(-1)?.msg_id ?? id, "a") };
    };
    expect(await twoTurns(goesOn)).toEqual(["aa"]);
  });

  test("is replayed as it was recorded", async () => {
    const from = await chain(fields, (_state, { stepId }) => ({
      messages: extendMessage(stepId, "a"),
    }))
      .build()
      .run({});
    const graph = chain(fields, { messages: extendMessage(from.messages[0].msg_id, "b") }).build();
    const { recording } = await simulate(graph, {}, { from });
    expect(texts((await replay(graph, recording)).state.messages)).toEqual(["ab"]);
  });
});
