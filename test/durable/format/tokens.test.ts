import fc from "fast-check";
import { from } from "rxjs";
import { describe, expect, it } from "vitest";
import { appendMessages, defineState, extendMessage, sum } from "rxfabric";
import { decode, encode } from "../../../src/durable/format/codec.js";
import { search } from "../../state/random-writes.js";
import { answering, collect, setUp, sizeOf } from "../kit.js";

const state = defineState({ messages: appendMessages(), tokens: sum() });
const words = Array.from({ length: 4000 }, (_, at) => ` w${(at * at) % 997}`);
const letters = words.map((word) => word.at(-1));

const oneMessage = (token) => ({ messages: extendMessage("a", token) });
const counted = (token) => ({ ...oneMessage(token), tokens: 1 });
const inTurn = (token, at) => ({ messages: extendMessage(at % 2 ? "a" : "b", token) });

describe.each([
  ["words", words],
  ["single letters", letters],
])("a reply of 4,000 %s", (_, tokens) => {
  it.each([
    ["in one message", oneMessage],
    ["with a count in each delta", counted],
    ["in two messages by turns", inTurn],
  ])("%s takes at most twice the room of a whole one", async (_, deltaOf) => {
    const deltas = tokens.map(deltaOf);
    const streamed = setUp("a", { a: () => from(deltas) }, { state });
    const final = (await streamed.runs.start({}, { runId: "r" })).state;
    const whole = setUp("a", { a: () => final }, { state });
    await whole.runs.start({}, { runId: "r" });
    expect(await sizeOf(streamed.store, "r")).toBeLessThan(2 * (await sizeOf(whole.store, "r")));

    const events = await collect(streamed.elsewhere().events$("r"));
    const told = events.filter(({ type }) => type === "delta").map(({ delta }) => delta);
    expect(told).toEqual(deltas.map((delta) => ({ ...delta, messages: [delta.messages] })));
  });
});

it("packed writes are each counted once in a replay, a join and a fork", async () => {
  const nodes = {
    a: () => {},
    b: () => from(letters.slice(0, 50).map(counted)),
    c: async (_, { interrupt }) => ({ tokens: await interrupt() }),
    d: () => {},
  };
  const { runs, elsewhere } = setUp("a>b>d a>c>d", nodes, { state });
  const paused = await runs.start({}, { runId: "r" });
  const { state: final } = await elsewhere().resume("r", answering(paused, 100));
  expect(final).toMatchObject({
    tokens: 150,
    messages: [{ content: letters.slice(0, 50).join("") }],
  });

  const { stepId } = (await runs.history("r")).find(({ node }) => node === "b");
  const fork = await runs.fork("r", { afterStep: stepId, update: { tokens: 7 } });
  expect((await elsewhere().get(fork.runId)).state.tokens).toBe(57);
});

it("maxStepBytes applies to the packed size", async () => {
  const run = (maxStepBytes) =>
    setUp("a", { a: () => from(letters.map(oneMessage)) }, { state, maxStepBytes }).runs.start({});
  expect((await run(10_000)).status).toBe("done");
  await expect(run(4000)).rejects.toMatchObject({ code: "UNSTORABLE_VALUE", node: "a" });
});

it("any deltas come back from packing as they went in", () => {
  const content = fc.string({ maxLength: 3, unit: fc.constantFrom("a", "\0", "\ud83d", "\ude00") });
  const edit = fc.oneof(
    fc.record({
      op: fc.constantFrom("open", "extend", "put"),
      message: fc.record({ msg_id: fc.constantFrom("a", "b"), content }),
    }),
    fc.constant({ op: "remove", id: "a" }),
  );
  const write = fc.oneof(
    fc.array(edit, { maxLength: 3 }).map((value) => ({ kind: "update", of: "messages", value })),
    fc
      .constantFrom(1, "1", 1n, undefined, -0, new Date(0), [1], { content: "x" })
      .map((value) => ({ kind: "update", of: "reducer", value })),
  );
  const deltas = fc.array(fc.array(write, { maxLength: 3 }), { maxLength: 80, size: "max" });
  const property = fc.property(fc.constantFrom("step", "fork"), deltas, (type, deltas) => {
    expect(decode(encode({ type, deltas }), () => "")).toEqual({ type, deltas });
  });
  fc.assert(property, search(100));
});
