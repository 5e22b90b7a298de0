import { describe, expect, test } from "vitest";
import assert from "node:assert/strict";
import * as z from "zod";
import { append, appendMessages, defineState, local, reducer, replace, send } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { failureOf, finalState, sketch } from "../engine/helpers.js";
import { chain, valueAfter } from "./helpers.js";

const KINDS = [
  ["Set", () => new Set(["a"]), (set) => set.add("b")],
  ["Map", () => new Map([["a", 1]]), (map) => map.set("b", 2)],
  ["Date", () => new Date(5), (date) => date.setUTCFullYear(2000)],
];

describe.each(KINDS)("a %s", (kind, make, change) => {
  const advice = `A ${kind} in a state is frozen. Write a new one, such as new ${kind}(old`;

  test("that one branch changes in place is refused, and its sibling sees nothing", async () => {
    const state = defineState({ seen: z.any() });
    const nodes = { a: () => ({ seen: make() }), b: ({ seen }) => void change(seen), c: () => {} };
    const error = await failureOf(sketch("a>b a>c", nodes, { state }));
    expect(error).toMatchObject({ code: "NODE_FAILED", node: "b" });
    expect(error.message).toContain(advice);
    assert.deepEqual(error.state.seen, make());
  });

  test.each([
    ["as a default", z.any().default(make), undefined, (value) => value],
    ["in an object", z.object({ it: z.any() }).optional(), { it: make() }, ({ it }) => it],
    ["in a list", append(z.any()), [make()], ([it]) => it],
    ["in a replace", append(z.any()), replace([make()]), ([it]) => it],
    ["in a Map", z.any(), new Map([[1, { it: make() }]]), (map) => map.get(1).it],
    ["in a Set", z.any(), new Set([make()]), ([it]) => it],
    ["from a recipe", reducer(z.any(), () => make()), 1, (value) => value],
    ["in a message", appendMessages(), { role: "user", content: "", it: make() }, ([{ it }]) => it],
  ])("is frozen %s, also when it is read from a store", async (_, field, write, find) => {
    const graph = chain({ field }, { field: write }).build();
    const store = memoryStore();
    const { state } = await durable(graph, { store }).start({}, { runId: "r", threadId: "t" });
    const reader = durable(graph, { store });
    const states = [
      await graph.run({}),
      await graph.run({}, { from: structuredClone(state) }),
      state,
      (await reader.get("r")).state,
      (await reader.history("r")).at(-1).state,
      await reader.thread("t").state(),
      (await reader.start({}, { threadId: "t" })).state,
    ];
    for (const { field } of states) {
      expect(() => change(find(field))).toThrow(advice);
      assert.deepEqual(find(field), make());
    }
  });

  test("that was written stays its writer's own", async () => {
    const written = make();
    const value = await valueAfter(z.any(), written);
    change(written);
    assert.deepEqual(value, make());
  });

  test("can be changed by a recipe", async () => {
    const expected = make();
    change(expected);
    const field = reducer(z.any().default(make), (draft) => void change(draft));
    assert.deepEqual(await valueAfter(field, 1), expected);
  });

  test("keeps its identity while it is not written", () => {
    let seen;
    const keeps = ({ doc }) => ((seen = doc.it), { doc: { ...doc, n: 1 } });
    expect(finalState(chain({ doc: z.any() }, keeps), { doc: { it: make() } }).doc.it).toBe(seen);
  });

  test("in a local field outlasts a join of items that were sent the same", () => {
    const it = make();
    let seen;
    const nodes = {
      a: () => {},
      b: () => {},
      c: { actionMode: "settled", run: (state) => void (seen = state.it) },
    };
    const builder = sketch("a b>c", nodes, { state: defineState({ it: local(z.any()) }) });
    const twice = () => [send("b", { it }), send("b", { it })];
    finalState(builder.addConditionEdge("a", twice, { possibleTargets: ["b"] }));
    assert.deepEqual(seen, it);
  });
});

test("no method of a Date, Map or Set changes it", async () => {
  const [date, map, set] = await valueAfter(z.any(), [new Date(0), new Map(), new Set()]);
  const setters = Object.getOwnPropertyNames(Date.prototype).filter((name) => /^set/.test(name));
  for (const name of setters) expect(() => date[name](1)).toThrow("frozen");
  for (const collection of [map, set])
    for (const name of ["clear", "delete"]) expect(() => collection[name](1)).toThrow("frozen");
});

test("a recipe that changes bytes changes them for its own branch alone", () => {
  const bytes = z.instanceof(Uint8Array).default(() => new Uint8Array(1));
  const counts = reducer(bytes, (draft, n) => void (draft[0] += n), { update: z.number() });
  const nodes = { a: () => ({ counts: 1 }), b: () => ({ counts: 2 }), c: () => ({ counts: 4 }) };
  const builder = sketch("a>b a>c", nodes, { state: defineState({ counts }) });
  expect([...finalState(builder).counts]).toEqual([7]);
});

test("a Map that holds itself is refused", async () => {
  const map = new Map();
  map.set("self", map);
  await expect(valueAfter(z.any(), map)).rejects.toThrow("field.self: the value is cyclic");
});
