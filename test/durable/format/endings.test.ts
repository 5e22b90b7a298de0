import { from } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { append, defineState, reducer, replace } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { identical } from "../../../src/durable/format/compare.js";
import { PART_SIZE, decodeAll, encodeInParts } from "../../../src/durable/format/parts.js";
import { Threads } from "../../../src/durable/journal/threads.js";
import { answering, collect, failing, failureOf, setUp } from "../kit.js";

const threadId = "t";
const asks = (_, { interrupt }) => interrupt().then(() => {});

/** With a change at every level, so that the patch is as deep as it can be. */
function nested(depth, leaf, key = "next") {
  let value = leaf;
  while (depth-- > 0) value = { leaf, [key]: value };
  return value;
}

describe.each([undefined, threadId])("on thread %s, a run ends", (threadId) => {
  it.each([
    [180, "next", 2],
    [500, "next", 2],
    [500, "__proto__", 2n],
  ])("with a change %i levels down, under %s", async (depth, key, leaf) => {
    const writes = (leaf) => () => ({ value: replace(nested(depth, leaf, key)) });
    const nodes = { a: writes(1), b: asks, c: writes(leaf), d: failing(1, asks), e: writes(3) };
    const state = defineState({ value: z.unknown() });
    const { runs, elsewhere } = setUp("a>b>c>d>e", nodes, { state });
    const paused = await runs.start({}, { runId: "r", threadId });
    expect((await failureOf(runs.resume("r", answering(paused)))).code).toBe("NODE_FAILED");
    await runs.resume("r", answering(await runs.resume("r")));

    const ends = (await collect(elsewhere().events$("r"))).filter(({ type }) => type === "run-end");
    expect(ends.map(({ status }) => status)).toEqual(["paused", "failed", "paused", "done"]);
    const expected = [1, leaf, leaf, 3].map((leaf) => nested(depth, leaf, key));
    expect(
      identical(
        ends.map(({ state }) => state.value),
        expected,
      ),
    ).toBe(true);
    if (!threadId) return;
    const next = await elsewhere().start({}, { threadId });
    await runs.resume(next.runId, answering(next)).then((again) => runs.cancel(again.runId));
  });

  it("with a state that no one entry holds, in commits of a bounded size", async () => {
    const inner = await sqliteStore(":memory:");
    let largest = 0;
    const note = (texts) => (largest = Math.max(largest, texts.join("").length));
    const store = {
      ...inner,
      append: (id, commit) => (
        note([...commit.entries, commit.threadEntry]),
        inner.append(id, commit)
      ),
    };
    const big = (_, { node }) => ({ log: [node.padEnd(PART_SIZE / 2)] });
    const nodes = { a: big, b: big, c: big, d: asks, e: big };
    const { runs, elsewhere } = setUp("a>b>c>d>e", nodes, { store });
    const paused = await runs.start({}, { runId: "r", threadId });
    const { state } = await elsewhere().resume("r", answering(paused));
    expect(state.log.map((text) => text[0])).toEqual(["a", "b", "c", "e"]);
    expect(identical((await elsewhere().get("r")).state, state)).toBe(true);
    if (threadId)
      expect(identical((await new Threads(store).latest(threadId)).state, state)).toBe(true);
    expect(largest).toBeLessThan(1.1 * PART_SIZE);
    await inner.close();
  });
});

it("a state that a reducer has nested deeper than any write can be stored", async () => {
  const chain = reducer(z.unknown(), (old) => ({ next: old ?? null }));
  const a = () => from(Array(3000).fill({ chain: 1 }));
  const { runs, elsewhere } = setUp("a", { a }, { state: defineState({ chain }) });
  // Only the code of a failure is kept, since the test runner cannot print a state this deep.
  const ending = await runs.start({}, { runId: "r", threadId }).catch(({ code }) => ({ code }));
  expect(ending.status ?? ending.code).toBe("done");
  let depth = 0;
  for (let { chain } = (await elsewhere().get("r")).state; chain; chain = chain.next) depth++;
  expect(depth).toBe(3000);
});

it("an ending that is cut off after any commit leaves the thread as it was, and resumes", async () => {
  const state = defineState({ log: append(z.string()) });
  const big = (_, { node }) => ({ log: [node.padEnd(PART_SIZE * 0.6)] });
  let cut = 2;
  for (; ; cut++) {
    const inner = memoryStore();
    let commits = 0;
    const down = () => Promise.reject(new Error("down"));
    const store = {
      ...inner,
      append: (...args) => (commits++ < cut ? inner.append(...args) : down()),
    };
    const options = { runId: "r", threadId };
    const cutOff = setUp(
      "a>b",
      { a: big, b: big },
      { state, store, lease: 100, onError() {} },
    ).runs.start({}, options);
    if (await cutOff.catch(() => false)) break;
    expect((await new Threads(inner).latest(threadId)).state).toEqual({});
    const { runs, calls } = setUp("a>b", { a: big, b: big }, { state, store: inner });
    const { state: final } = await runs.resume("r");
    expect([calls, final.log.length]).toEqual([[], 2]);
    expect(identical((await new Threads(inner).latest(threadId)).state, final)).toBe(true);
  }
  expect(cut).toBeGreaterThan(5);
}, 30_000);

it("a checkpoint in parts can be built on", async () => {
  const store = memoryStore();
  const threads = new Threads(store);
  let state = { log: [] };
  for (let turn = 0; turn < 140; turn++) {
    state = { log: [...state.log, turn < 3 ? `${turn}`.padEnd(PART_SIZE / 2) : turn] };
    const latest = await threads.latest(threadId);
    for (const [at, entry] of threads.nextEntry(latest, state).entries()) {
      expect(entry.length).toBeLessThan(1.1 * PART_SIZE);
      await store.writeThread(threadId, { expect: latest.storedLength + at, entry });
    }
  }
  expect(identical((await new Threads(store).latest(threadId)).state, state)).toBe(true);
});

describe("an entry in parts", () => {
  const half = "€".repeat(PART_SIZE / 2);
  const sourceOf = (texts) => ({ where: String, read: async (from, to) => texts.slice(from, to) });

  it.each([
    ["a string", () => `a${"😀".repeat(PART_SIZE / 2)}`],
    ["a typed array", () => new Float64Array(PART_SIZE / 8 + 1).fill(1.5)],
    ["a Buffer", () => Buffer.alloc(PART_SIZE + 1, "abc")],
    [
      "a Map",
      () =>
        new Map([
          [{}, half],
          [1n, half],
          [half, undefined],
        ]),
    ],
    ["a Set", () => new Set([[half], [half], [half]])],
    ["an object", () => Object.assign(Object.create(null), { z: half, y: half, 1: half })],
  ])("gives back %s, also to a reader that begins at its last text", async (_, make) => {
    const entry = { type: "end", value: make() };
    const texts = encodeInParts(entry);
    expect(texts.length).toBeGreaterThan(2);
    const [read] = await decodeAll(texts.slice(-1), texts.length - 1, sourceOf(texts));
    expect(identical(read, entry)).toBe(true);
  });

  it("is damaged without one of them", async () => {
    const texts = encodeInParts({ type: "end", value: nested(600, 1) }).slice(1);
    await expect(decodeAll(texts, 0, sourceOf(texts))).rejects.toMatchObject({
      code: "DAMAGED_JOURNAL",
    });
  });
});
