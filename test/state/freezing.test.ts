import { expect, test } from "vitest";
import * as z from "zod";
import { append, appendMessages, reducer } from "rxfabric";
import { failureOf, finalState, sketch } from "../engine/helpers.js";
import { chain, valueAfter } from "./helpers.js";

const objectsIn = (value) =>
  typeof value === "object" && value ? [value, ...Object.values(value).flatMap(objectsIn)] : [];

const fields = {
  any: z.any(),
  list: append(z.object({ tags: z.array(z.string()) })),
  tree: reducer(z.record(z.string(), z.any()), (draft, value) => void (draft.last = { value })),
  messages: appendMessages(),
  preset: z.object({ deep: z.array(z.number()) }).default({ deep: [1] }),
};

const aDelta = () => ({
  any: { deep: [{}] },
  list: [{ tags: ["a"] }],
  tree: { deep: [] },
  messages: [{ role: "user", content: [{ type: "text", text: "a" }], extra: { deep: [] } }],
});

test("snapshots are frozen all the way down, and what was written is left as it was", () => {
  const [input, written] = [aDelta(), aDelta()];
  let seen;
  const state = finalState(
    chain(fields, written, (state) => void (seen = state)),
    input,
  );
  expect(
    objectsIn([seen, state])
      .slice(1)
      .filter((part) => !Object.isFrozen(part)),
  ).toEqual([]);
  expect(objectsIn([input, written]).filter(Object.isFrozen)).toEqual([]);
  expect([input, written]).toEqual([aDelta(), aDelta()]);
});

test("a field's first value is frozen throughout, keeps its frozen parts and spares the others", async () => {
  const field = z.array(z.object({ tags: z.array(z.string()), extra: z.any() }));
  const kept = Object.freeze({ tags: Object.freeze(["a"]), extra: 1 });
  const plain = { tags: ["a"], extra: 1 };
  for (const last of [plain, { tags: [], extra: { deep: [] } }, kept]) {
    const value = await valueAfter(field, [plain, last]);
    expect(value).toEqual([plain, last]);
    expect(objectsIn(value).every(Object.isFrozen)).toBe(true);
    expect(value[1] === last).toBe(last === kept);
    expect(objectsIn(last).some(Object.isFrozen)).toBe(last === kept);
  }
});

test("a recursive schema's first value may be neither cyclic nor too deep", async () => {
  const tree = z.array(z.lazy(() => tree));
  const cycle = [];
  cycle.push(cycle);
  await expect(valueAfter(tree, cycle)).rejects.toThrow("cyclic");
  const deep = Array.from({ length: 500 }).reduce((inner) => [inner], []);
  await expect(valueAfter(tree, deep)).rejects.toThrow("nested more than 500 deep");
  expect(await valueAfter(tree, deep[0])).toHaveLength(1);
});

test("changing an object after writing it changes no state", () => {
  const written = aDelta();
  const state = finalState(chain(fields, written, () => void written.any.deep.push(1)));
  expect(state.any).toEqual({ deep: [{}] });
});

test("a frozen shell does not hide an unfrozen inside", async () => {
  const inside = [];
  const value = await valueAfter(z.any(), Object.freeze({ inside }));
  expect([Object.isFrozen(value.inside), Object.isFrozen(inside)]).toEqual([true, false]);
});

test("snapshots share what did not change", () => {
  let before;
  const builder = chain(fields, (state) => ((before = state), { list: [{ tags: [] }] }));
  const state = finalState(builder, aDelta());
  expect(state.any).toBe(before.any);
  expect(state.list[0]).toBe(before.list[0]);
  expect(before.list).toHaveLength(1);
});

test("instances of other classes pass through untouched", async () => {
  class Client {
    self = this;
    calls = [];
  }
  const instances = [
    new Client(),
    new (class Cache extends Map {})(),
    new Uint8Array(2),
    new Error(),
  ];
  const keepLast = reducer(
    z.record(z.string(), z.any()),
    (draft, { instances }) => void (draft.instances = instances),
  );
  for (const field of [z.any(), keepLast]) {
    const value = await valueAfter(field, { instances });
    instances.forEach((instance, at) => expect(value.instances[at]).toBe(instance));
  }
  expect([...instances, instances[0].calls].filter(Object.isFrozen)).toEqual([]);
});

test("a node that changes its state fails", async () => {
  const error = await failureOf(sketch("a>b", { b: (state) => void state.log.push("b") }));
  expect(error).toMatchObject({ code: "NODE_FAILED", node: "b", state: { log: ["a"] } });
});

test("a __proto__ key in a written value stays a key", async () => {
  const value = await valueAfter(z.any(), JSON.parse('{"__proto__":{"admin":true}}'));
  expect([Object.keys(value), value.admin, {}.admin]).toEqual([
    ["__proto__"],
    undefined,
    undefined,
  ]);
});

test("an object that is shared within a write is no cycle, however often", async () => {
  let shared = {};
  for (let level = 0; level < 200; level++) shared = { left: shared, right: shared };
  expect(Object.isFrozen((await valueAfter(z.any(), shared)).right.left)).toBe(true);
});
