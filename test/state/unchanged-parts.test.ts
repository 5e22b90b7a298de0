import { describe, expect, test, vi } from "vitest";
import * as z from "zod";
import * as mini from "zod/mini";
import { append, appendMessages, reducer, replace } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { chain, valueAfter } from "./helpers.js";

const range = (length) => Array.from({ length }, (_, at) => at);
const rows = range(50).map((at) => ({ id: `r${at}`, tags: ["a"] }));
const renamed = (row) => ({ ...row, id: "new" });
const edit = (list) => list.with(3, renamed(list[3]));

/** A row's schema, and a spy on the pattern that zod tests for each row that it checks. */
function spiedRow(z) {
  const pattern = /./;
  const checks = vi.spyOn(pattern, "test");
  const Row = z.object({ id: z.string().check(z.regex(pattern)), tags: z.array(z.string()) });
  return { Row, checks };
}

const rowsIn = (value) =>
  typeof value !== "object" ? [] : "id" in value ? [value] : Object.values(value).flatMap(rowsIn);

/** The field's schema, its first value, and a write that changes one row. */
// prettier-ignore
const SHAPES = {
  "a list": [(z, Row) => z.array(Row), rows, edit],
  "a list that shifts": [(z, Row) => z.array(Row), rows, (list) => [renamed(list[0]), ...list.toReversed()]],
  "a refined list": [(z, Row) => z.array(Row).check(z.minLength(1), z.refine((list) => list.length < 99)), rows, edit],
  "a record": [(z, Row) => z.record(z.string(), Row), { ...rows }, (all) => ({ ...all, x: renamed(all[3]) })],
  "a record by number": [(z, Row) => z.record(z.number(), Row), { ...rows }, (all) => ({ ...all, 99: renamed(all[3]) })],
  "a record by enum": [(z, Row) => z.record(z.enum(["a", "b"]), z.array(Row)), { a: rows, b: [] }, ({ a, b }) => ({ a: edit(a), b })],
  "an object": [
    (z, Row) => z.object({ title: z.optional(z.string().check(z.trim())), in: z.object({ list: z.array(Row) }) }),
    { in: { list: rows } },
    (doc) => ({ title: " a ", in: { list: edit(doc.in.list) } }),
  ],
  "a wrapped list": [(z, Row) => z._default(z.optional(z.nullable(z.readonly(z.lazy(() => z.array(Row))))), null), rows, edit],
  "a list in a union": [(z, Row) => z.union([z.string(), z.array(Row), Row]), rows, edit],
  "a replace": [(z, Row) => z.array(Row), rows, (list) => replace(edit(list))],
  "a reducer's replace": [(z, Row) => reducer(z.array(Row), () => {}), replace(rows), (list) => replace(edit(list))],
  "an appended list's replace": [(_, Row) => append(Row), rows, (list) => replace(edit(list))],
};

describe.each([
  ["zod", z],
  ["zod/mini", mini],
])("with %s", (_, z) => {
  test.each(Object.keys(SHAPES))("a write to %s checks only the new row", async (shape) => {
    const [fieldOf, first, change] = SHAPES[shape];
    const { Row, checks } = spiedRow(z);
    let before;
    const node = ({ field }) => (checks.mockClear(), { field: change((before = field)) });
    const { field } = await chain({ field: fieldOf(z, Row) }, node)
      .build()
      .run({ field: first });
    expect(checks.mock.calls).toEqual([["new"]]);
    expect(rowsIn(field).filter((row) => !rowsIn(before).includes(row))).toEqual([
      renamed(rows[3]),
    ]);
  });

  test("a filter's change checks only the new row", async () => {
    const { Row, checks } = spiedRow(z);
    const stateFilter = (draft) => void (draft.list[3].id = "new");
    const graph = chain({ list: z.array(Row) }, () => void checks.mockClear())
      .addNode("next", () => {})
      .addEdge("n0", "next", { stateFilter })
      .build();
    expect((await graph.run({ list: rows })).list).toEqual(edit(rows));
    expect(checks.mock.calls).toEqual([["new"]]);
  });

  test("a value that another field keeps too is still not checked again", async () => {
    const [own, other] = [spiedRow(z), spiedRow(z)];
    const keep = ({ list }) => ({ undo: list });
    const change = ({ list }) => (own.checks.mockClear(), { list: edit(list) });
    const fields = { list: z.array(own.Row), undo: z.array(other.Row) };
    await chain(fields, keep, change).build().run({ list: rows });
    expect(own.checks.mock.calls).toEqual([["new"]]);
  });

  test("items that have only moved are not checked again, even strings", async () => {
    const { Row, checks } = spiedRow(z);
    const shift = ({ ids }) => (checks.mockClear(), { ids: [...ids.slice(1), "new"] });
    const graph = chain({ ids: z.array(Row.shape.id) }, shift).build();
    await graph.run({ ids: rows.map(({ id }) => id) });
    expect(checks.mock.calls).toEqual([["new"]]);
  });

  const add = () => [renamed(rows[3])];
  const TURNS = {
    "an untouched list": [(Row) => z.array(Row), () => undefined],
    "an edited list": [(Row) => z.array(Row), edit],
    "a refined list": [(Row) => z.array(Row).check(z.refine(() => true)), edit],
    "an appended list": [(Row) => append(Row), add],
    "a reducer's list": [
      (Row) => reducer(z.array(Row), (list, more) => void list.push(...more)),
      add,
    ],
  };
  const THREADS = {
    plain(graph) {
      let from;
      return async (input) => (from = await graph.run(input, { from }));
    },
    durable(graph) {
      const runs = durable(graph, { store: memoryStore() });
      return (input) => runs.start(input, { threadId: "t" });
    },
  };

  describe.each(Object.keys(THREADS))("a %s turn", (kind) => {
    test.each(Object.keys(TURNS))("checks no old row of %s", async (shape) => {
      const [fieldOf, change] = TURNS[shape];
      const { Row, checks } = spiedRow(z);
      const graph = chain({ list: fieldOf(Row) }, ({ list }) => ({ list: change(list) })).build();
      const takeTurn = THREADS[kind](graph);
      await takeTurn({ list: rows });
      await takeTurn({});
      checks.mockClear();
      await takeTurn({});
      await takeTurn({});
      expect(checks.mock.calls.filter(([id]) => id !== "new")).toEqual([]);
    });
  });

  test("a run from an earlier state checks what a reducer has added since the last one", async () => {
    const list = reducer(z.array(spiedRow(z).Row), (list) => void list.push({ id: 1, tags: [] }));
    const graph = chain({ list }, { list: [] }).build();
    const from = await graph.run({}, { from: { list: rows } });
    await expect(graph.run({}, { from })).rejects.toThrow("list[50].id");
  });

  test("a run from an earlier state does not check it again, unless the schema is another", async () => {
    const { Row, checks } = spiedRow(z);
    const graph = chain({ list: z.array(Row) }).build();
    const from = await graph.run({ list: rows });
    checks.mockClear();
    expect((await graph.run({}, { from })).list).toBe(from.list);
    expect(checks).not.toHaveBeenCalled();
    const other = chain({ list: z.array(z.number()) }).build();
    await expect(other.run({}, { from })).rejects.toThrow("list[0]");
  });
});

test("rows that a refinement judges again keep their identity", async () => {
  const judge = vi.fn(() => true);
  let before;
  const node = ({ list }) => (judge.mockClear(), { list: edit((before = list)) });
  const fields = { list: z.array(spiedRow(z).Row.refine(judge)) };
  const { list } = await chain(fields, node).build().run({ list: rows });
  expect(judge).toHaveBeenCalledTimes(rows.length);
  expect(list.filter((row) => !before.includes(row))).toEqual([renamed(rows[3])]);
});

test("a cycle beside unchanged parts is refused with its path", async () => {
  const cycle = {};
  cycle.self = cycle;
  const graph = chain({ list: z.array(z.any()) }, ({ list }) => ({ list: [...list, cycle] }));
  await expect(graph.build().run({ list: rows })).rejects.toThrow(/list\[50\]\.self.*cyclic/);
});

test("a key that the schema strips is gone from a frozen value too, even a symbol", async () => {
  const value = await valueAfter(
    z.object({ a: z.number() }).optional(),
    Object.freeze({ a: 1, [Symbol()]: 2 }),
  );
  expect(Reflect.ownKeys(value)).toEqual(["a"]);
});

test("a frozen value is kept without its getters and hidden keys", async () => {
  let count = 1;
  const live = Object.freeze({
    get count() {
      return count;
    },
  });
  const hiding = Object.freeze(Object.defineProperty({ count }, "secret", { value: {} }));
  const counts = await valueAfter(z.array(z.object({ count: z.number() })), [live, hiding]);
  count = 2;
  expect(counts).toEqual([{ count: 1 }, { count: 1 }]);
  expect(counts[1].secret).toBeUndefined();

  const match = await valueAfter(z.array(z.string()), Object.freeze("abc".match(/b/)));
  expect(Object.keys(match)).toEqual(["0"]);
});

test("a schema that makes new parts without end can be written twice", async () => {
  const tree = () => z.array(z.lazy(tree));
  expect(await valueAfter(tree(), [[]], [[], [[]]])).toEqual([[], [[]]]);
});

describe("messages", () => {
  const say = (content) => ({ role: "user", content });
  const chat = (node?) => chain({ messages: appendMessages() }, node).build();

  test("that were adopted on the turn before are not read again", async () => {
    const graph = chat();
    let from = await graph.run({ messages: range(50).map(String).map(say) });
    from = await graph.run({ messages: say("a") }, { from });
    const keys = vi.spyOn(Object, "keys");
    const { messages } = await graph.run({ messages: say("b") }, { from });
    const read = from.messages.filter((message) => keys.mock.calls.flat().includes(message));
    keys.mockRestore();
    expect(read).toEqual([from.messages.at(-1)]);
    expect(messages.filter((message) => !from.messages.includes(message))).toMatchObject([
      say("b"),
    ]);
  });

  test("after those that were adopted before are still checked, and still edit by id", async () => {
    const graph = chat();
    const { messages } = await graph.run({}, { from: { messages: [say("a"), say("b")] } });
    const run = (extra) => graph.run({}, { from: { messages: [...messages, extra] } });
    await expect(run(Object.freeze({ role: "robot" }))).rejects.toThrow("messages[2].role");
    const edited = await run({ ...messages[0], content: "c" });
    expect(edited.messages).toMatchObject([say("c"), say("b")]);
    expect((await run(messages[1])).messages).toEqual(messages);
  });

  test("that a replace keeps have their identity", async () => {
    let before;
    const graph = chat(({ messages }) => ({ messages: replace((before = messages).slice(1)) }));
    const { messages } = await graph.run({ messages: [say("a"), say("b")] });
    expect(messages).toHaveLength(1);
    expect(messages[0]).toBe(before[1]);
  });
});

test("an object that is shared within a write is walked once, also when it is written again", async () => {
  const tower = (top) => range(200).reduce((part) => ({ left: part, right: part }), { top });
  const value = await valueAfter(z.any(), tower(1), tower(2), tower(2));
  expect(range(200).reduce((part) => part.right, value)).toEqual({ top: 2 });
});
