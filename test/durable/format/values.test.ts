import { statSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { appendMessages, defineState, replace } from "rxfabric";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { search } from "../../state/random-writes.js";
import { answering, failureOf, setUp, sizeOf, sketch, tempFolder } from "../kit.js";
import { VALUES } from "./stored-values.js";

const state = defineState({ value: z.unknown(), seen: z.unknown() });

describe("a stored value", () => {
  it.each(Object.entries(VALUES))("comes back as it went in: %s", async (_, value) => {
    const store = await sqliteStore(":memory:");
    const write = () => ({ value: replace(value) });
    const ask = async (before, { once, interrupt }) => ({
      seen: [before.value, await once("k", () => value), await interrupt(value)],
    });
    const { runs, elsewhere } = setUp("write>ask", { write, ask }, { state, store });
    await runs.start({}, { runId: "r", threadId: "t" });
    const [{ id, value: asked }] = (await elsewhere().get("r")).interrupts;
    expect(asked).toStrictEqual(value);
    await elsewhere().resume("r", { answers: { [id]: value } });

    const final = { value, seen: [value, value, value] };
    expect((await elsewhere().get("r")).state).toStrictEqual(final);
    expect((await elsewhere().start({}, { threadId: "t" })).state).toStrictEqual(final);
    await store.close();
  });

  it("follows a thread through any series of values", async () => {
    const small = { maxDepth: 3, maxKeys: 4, key: fc.constantFrom("a", "b", "1", "__proto__") };
    const text = fc.string({ maxLength: 3, unit: fc.constantFrom("a", "\ud83d", "\ude00") });
    const aValue = fc.anything({ ...small, values: [text, fc.constantFrom(0, -0, undefined)] });
    const property = fc.asyncProperty(
      fc.array(aValue, { minLength: 2, maxLength: 5 }),
      async (values) => {
        const { runs, elsewhere } = setUp(
          "a",
          { a: ({ value }) => ({ seen: [value] }) },
          { state },
        );
        for (const value of values) {
          const { runId } = await runs.start({ value: replace(value) }, { threadId: "t" });
          const stored = (await elsewhere().get(runId)).state.value;
          expect(stored).toEqual(value);
          expect(Object.keys(stored ?? {})).toEqual(Object.keys(value ?? {}));
          expect((await elsewhere().start({}, { threadId: "t" })).state.seen).toEqual([value]);
        }
      },
    );
    await fc.assert(property, search(100));
  });

  it("is only the part of a buffer that a typed array views", async () => {
    const value = new Float32Array(100_000).fill(1.5).subarray(10, 12);
    const { runs, store } = setUp("a", { a: () => ({ value }) }, { state });
    await runs.start({}, { runId: "r" });
    expect((await runs.get("r")).state.value).toEqual(Float32Array.of(1.5, 1.5));
    expect(await sizeOf(store, "r")).toBeLessThan(1500);
  });

  it.each([
    ["a transform", z.string().transform((text) => `${text}!`), "a", "a!"],
    ["an overwrite", z.string().overwrite((text) => `${text}!`), "a", "a!"],
    ["a codec", z.stringbool(), "yes", true],
    ["a pipe into a coercion", z.string().pipe(z.coerce.number()), "5", 5],
    ["a preprocess", z.preprocess((text) => `${text}!`, z.string()), "a", "a!"],
  ])("does not go through %s again", async (_, value, written, parsed) => {
    const nodes = { a: () => ({ value: written }), b: (_, { interrupt }) => interrupt() };
    const { runs } = setUp("a>b", nodes, { state: defineState({ value: value.optional() }) });
    const paused = await runs.start({}, { runId: "r" });
    expect((await runs.resume("r", answering(paused, null))).state).toEqual({ value: parsed });
  });

  it("includes a default that was drawn at random", async () => {
    const state = defineState({ id: z.string().default(() => crypto.randomUUID()) });
    const { runs } = setUp("a", { a: (_, { interrupt }) => interrupt() }, { state });
    const paused = await runs.start({}, { runId: "r" });
    expect((await runs.resume("r", answering(paused, null))).state).toEqual(paused.state);
  });
});

describe("a value that cannot be stored", () => {
  class Client {}

  it.each([
    [{ deep: [{ client: new Client() }] }, /value\.deep\[0\]\.client.*Client/],
    [{ call() {} }, /value\.call.*a function/],
    [[Symbol()], /value\[0\].*a symbol/],
    [new Error("oops"), /value.*Error/],
  ])("fails its step, with its path: %#", async (value, message) => {
    const a = [() => ({ value }), { retry: { count: 2 } }];
    const { runs, calls } = setUp("a>b", { a, b: () => {} }, { state });
    const error = await failureOf(runs.start({}, { runId: "r" }));
    expect(error).toMatchObject({ code: "UNSTORABLE_VALUE", node: "a" });
    expect(error.message).toMatch(message);
    expect(error.message.length).toBeLessThan(500);
    expect(calls).toEqual(["a"]);
    expect(await runs.get("r")).toMatchObject({ status: "failed", state: { value: undefined } });
  });

  it.each([
    ["The interrupt", (_, { interrupt }) => interrupt(new Client())],
    ["The result of once()", (_, { once }) => once("k", () => new Client())],
  ])("is refused as %s", async (what, a) => {
    const error = await failureOf(setUp("a", { a }).runs.start({}));
    expect([error.code, error.message.startsWith(what)]).toEqual(["UNSTORABLE_VALUE", true]);
  });

  it("is one of more bytes than maxStepBytes, until that is raised", async () => {
    const nodes = { a: () => ({ value: "e".repeat(600) }), b: () => ({ value: "€".repeat(600) }) };
    const { runs, graph, store } = setUp("a>b", nodes, { state, maxStepBytes: 1000 });
    const error = await failureOf(runs.start({}, { runId: "r" }));
    expect(error).toMatchObject({ code: "UNSTORABLE_VALUE", node: "b" });
    expect(error.message).toContain("maxStepBytes (1000)");
    expect(JSON.stringify(await store.read("r", 0))).not.toContain("€");
    expect((await durable(graph, { store }).resume("r")).state.value).toBe("€".repeat(600));
  });
});

it("a chat of 1,000 steps takes a small multiple of its final state", async () => {
  const say = ({ messages }) => ({ messages: { role: "user", content: `#${messages.length}` } });
  const graph = sketch("say", { say }, { state: defineState({ messages: appendMessages() }) })
    .addConditionEdge("say", ({ messages }) => (messages.length < 1000 ? "say" : "end"), {
      possibleTargets: ["say", "end"],
    })
    .build();
  const path = join(tempFolder(), "chat.db");
  await (await sqliteStore(path)).close();
  const emptySize = statSync(path).size;
  const store = await sqliteStore(path);
  const runs = durable(graph, { store });
  const { runId, state } = await runs.start({});
  expect(state.messages).toHaveLength(1000);
  expect((await runs.history(runId)).at(-1).state).toEqual(state);
  await store.close();
  expect(statSync(path).size - emptySize).toBeLessThan(5 * JSON.stringify(state).length);
});
