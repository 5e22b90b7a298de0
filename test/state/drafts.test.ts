import * as immer from "immer";
import { types } from "node:util";
import { beforeAll, describe, expect, test } from "vitest";
import * as z from "zod";
import { GraphBuilder, defineState, reducer, replace } from "rxfabric";
import { chain, valueAfter } from "./helpers.js";

const { freeze } = Object;

function partsOf(value) {
  if (typeof value !== "object" || value === null) return [];
  const isCollection = value instanceof Map || value instanceof Set;
  return [value, ...(isCollection ? [...value] : Object.values(value)).flatMap(partsOf)];
}

const draftsIn = (value) => partsOf(value).filter((it) => types.isProxy(it) || immer.isDraft(it));

const [a, b, c] = [{ id: "a" }, { id: "b" }, { id: "c" }];

/** Three ways to run `recipe(draft, c)` on `start`. Each gives the value that it made. */
const USES = {
  "a recipe": (start, recipe) => valueAfter(reducer(z.any(), recipe), replace(start), c),

  async "a combine"(start, combine) {
    const graph = new GraphBuilder(defineState({ field: reducer(z.any(), () => {}, { combine }) }))
      .addNode("fork", () => {})
      .addNode("left", () => ({ field: replace(start) }))
      .addNode("right", () => ({ field: replace(c) }))
      .addEdge("fork", "left")
      .addEdge("fork", "right")
      .setEntryPoint("fork")
      .build();
    return (await graph.run({})).field;
  },

  async "a state filter"(start, recipe) {
    const stateFilter = (draft) => {
      const field = recipe(draft.field, c);
      return field && freeze({ field });
    };
    const graph = chain({ field: z.any() })
      .addNode("next", () => {})
      .addEdge("n0", "next", { stateFilter })
      .build();
    return (await graph.run({ field: start })).field;
  },
};

/** What is done, the value before, the recipe, and the value after. */
// prettier-ignore
const CASES = [
  ["returns a frozen list", [a, b], (d, x) => freeze([...d, x]), [a, b, c]],
  ["returns frozen in frozen", { list: [a] }, (d, x) => freeze({ list: freeze([...d.list, x]) }), { list: [a, c] }],
  ["returns frozen in unfrozen", [a], (d) => ({ inner: freeze({ d }) }), { inner: { d: [a] } }],
  ["returns what immer froze", [a], (d, x) => immer.freeze([{ old: d[0] }, x], true), [{ old: a }, c]],
  ["returns what its own produce made", { list: [a], b }, (d, x) => immer.produce(d, (e) => void e.list.push(x)), { list: [a, c], b }],
  ["assigns a frozen list", { list: [a] }, (d, x) => void (d.list = freeze([...d.list, x])), { list: [a, c] }],
  ["changes a part after freezing it in", { a }, (d) => { d.all = freeze([d.a]); d.a.id = "b"; }, { a: b, all: [b] }],
  ["uses one part many times", { a }, (d) => { d.x = [d.a, d.a, d.a]; d.y = [d.a, d.a, d.a]; }, { a, x: [a, a, a], y: [a, a, a] }],
  ["returns a frozen Map", new Map([[1, a]]), (d, x) => freeze(new Map([...d, [2, x]])), new Map([[1, a], [2, c]])],
  ["returns a Set that immer froze", new Set([a]), (d, x) => immer.freeze(new Set([...d, x])), new Set([a, c])],
  ["returns a Map in a frozen object", [a], (d) => freeze({ map: new Map([[1, d[0]]]) }), { map: new Map([[1, a]]) }],
  ["returns a frozen object in a Set", [a], (d) => new Set([freeze({ old: d[0] })]), new Set([{ old: a }])],
  ["makes a part the key of a new Map", [a], (d) => new Map([[d[0], 1]]), new Map([[a, 1]])],
  ["makes a part the key of a drafted Map", { a, map: new Map() }, (d) => void d.map.set(d.a, 1), { a, map: new Map([[a, 1]]) }],
  ["sets a frozen list in a Map", new Map([[1, [a]]]), (d, x) => void d.set(1, freeze([...d.get(1), x])), new Map([[1, [a, c]]])],
  ["adds a frozen object to a Set", { a, set: new Set([b]) }, (d) => void d.set.add(freeze([d.a])), { a, set: new Set([b, [a]]) }],
  ["changes an item in some()", [a, b], (d) => void d.some((item) => (item.id = "c")), [c, b]],
  ["changes an item in filter()", { list: [a] }, (d) => void d.list.filter((item) => (item.id = "c")), { list: [c] }],
  ["changes an item that it popped", [a, b], (d) => void d.unshift(Object.assign(d.pop(), c)), [c, a]],
  ["changes an item of a concat()", [a], (d) => void (d.concat()[0].id = "b"), [b]],
  ["finds an item by identity", [a, b], (d) => { const at = d.findIndex((item) => item === d[1]); return [at]; }, [1]],
  ["changes an item of a list in a Map", new Map([[1, [a]], [2, [a]]]), (d) => { d.get(1).some((item) => (item.id = "b")); [...d][1][1].some((item) => (item.id = "c")); }, new Map([[1, [b]], [2, [c]]])],
  ["changes an item of a list in a Set", new Set([[a, a]]), (d) => { d.forEach((list) => list.findLast((item) => (item.id = "b"))); [...d][0].some((item) => (item.id = "c")); }, new Set([[c, b]])],
  ["deletes a member that it has read", new Set([a, b]), (d) => void d.delete([...d.values()][0]), new Set([b])],
  ["reads its parts with current() and original()", { list: [a] }, (d, x) => { d.list.push(x); d.both = [immer.current(d.list), immer.original(d.list)]; }, { list: [a, c], both: [[a, c], [a]] }],
  ["wraps an item and reorders", [a], (d) => { d.push({ old: d[0] }); d.reverse(); }, [{ old: a }, a]],
];

function testEveryCase() {
  describe.each(Object.keys(USES))("%s", (use) => {
    test.each(CASES)("that %s gives plain values", async (_, start, recipe, expected) => {
      const before = structuredClone(start);
      const value = await USES[use](start, recipe);
      expect(draftsIn(value)).toHaveLength(0);
      expect(value).toEqual(expected);
      expect(start).toEqual(before);
    });
  });
}

testEveryCase();

test("a recipe that returns a frozen list counts every write, and shares the old items", async () => {
  const Item = z.object({ id: z.string() });
  const list = reducer(z.array(Item), (draft, item) => freeze([...draft, item]), { update: Item });
  let first;
  const last = (state) => (([first] = state.list), { list: c });
  const state = await chain({ list }, { list: a }, { list: b }, last).build().run({});
  expect(state.list).toEqual([a, b, c]);
  expect(state.list[0]).toBe(first);
});

test("a recipe's frozen shell does not hide an unfrozen inside", async () => {
  const inside = [];
  const value = await USES["a recipe"]([], () => freeze([freeze({ inside })]));
  expect([Object.isFrozen(value[0].inside), Object.isFrozen(inside)]).toEqual([true, false]);
});

test("a Map that a recipe assigns is stored as it is", async () => {
  const cache = new (class Cache extends Map {})([[1, a]]);
  const value = await USES["a recipe"]({}, (draft) => void (draft.in = { cache }));
  expect(value.in.cache).toBe(cache);
});

test("a part of the draft inside a class instance stays readable", async () => {
  const value = await USES["a recipe"]([a], (draft) => new Error("", { cause: draft[0] }));
  expect(value.cause).toEqual(a);
});

test("a recipe gives undefined by immer's nothing", async () => {
  expect(await USES["a recipe"]([a], () => immer.nothing)).toBeUndefined();
});

test.each([
  ["changes its draft and returns another value", (draft) => [draft.push(1)], /one or the other/],
  ["makes its draft cyclic", (draft) => void draft.push({ draft }), /cyclic/],
  ["returns a cycle", (_, __, list = []) => (list.push(list), list), /cyclic/],
])("a recipe that %s is refused", async (_, recipe, message) => {
  await expect(USES["a recipe"]([], recipe)).rejects.toMatchObject({
    code: "INVALID_UPDATE",
    message: expect.stringMatching(message),
  });
});

// These settings cannot be undone, so they come last.
describe("in an app with immer settings of its own", () => {
  beforeAll(() => {
    immer.enableArrayMethods();
    immer.enablePatches();
    immer.setAutoFreeze(false);
    immer.setUseStrictIteration(true);
    immer.setUseStrictShallowCopy(true);
  });

  testEveryCase();

  test("a value that shares one part many times over is not unfolded", async () => {
    const tower = Array.from({ length: 200 }).reduce((part) => [part, part], a);
    const value = await USES["a recipe"](tower, (draft, item) => void draft.push(item));
    expect(value[2]).toEqual(c);
  });

  test("the app's own drafts keep their array methods", async () => {
    await USES["a recipe"]([a], (draft) => void draft.pop());
    immer.produce([a], (draft) => void expect(draft.some(immer.isDraft)).toBe(false));
  });
});

test("a recipe for a date returns a new one, or changes a copy", async () => {
  const [early, late] = [new Date(1), new Date(2)];
  const latest = reducer(z.date(), (date, other) => (other > date ? other : date));
  const moved = reducer(z.date(), (date, other) => void date.setTime(+date + +other));
  const after = async (field) =>
    (await chain({ field }, { field: late }, { field: early }).build().run({ field: early })).field;
  expect([await after(latest), await after(moved), early]).toEqual([
    late,
    new Date(4),
    new Date(1),
  ]);
});
