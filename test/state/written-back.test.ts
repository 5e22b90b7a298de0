import { describe, expect, test } from "vitest";
import * as z from "zod";
import { append, reducer, replace, sum } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { failureOf, finalState } from "../engine/helpers.js";
import { chain } from "./helpers.js";

const row = (n) => ({ n });
const concatenated = (item) => reducer(z.array(item), (list, more) => [...list, ...more]);
const three = { rows: [1, 2, 3].map(row) };

describe.each([
  ["objects", z.object({ n: z.number() }), append],
  ["anything", z.any(), append],
  ["objects under a reducer", z.object({ n: z.number() }), concatenated],
])("a list of %s", (_, item, listOf) => {
  const fields = { rows: listOf(item) };
  const writing = (make) => chain(fields, ({ rows }) => ({ rows: make(rows) }));

  test.each([
    ["with a row after it", (rows) => [...rows, row(4)]],
    ["with a row before it", (rows) => [row(4), ...rows]],
    ["as a copy", (rows) => rows.slice()],
    ["in another order", (rows) => rows.toReversed()],
    ["with one row edited", (rows) => rows.with(1, row(9))],
  ])("is refused when it is written back %s", async (_, make) => {
    const error = await failureOf(writing(make), three);
    expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "n0", state: three });
    expect(error.message).toMatch(/^Node "n0".* rows: .*\{ rows: \[item\] \}.*replace\(list\)/);
  });

  test("is refused when its only row is written back with another", async () => {
    const error = await failureOf(
      writing((rows) => [...rows, row(2)]),
      { rows: [row(1)] },
    );
    expect(error.code).toBe("INVALID_UPDATE");
  });

  test("is refused in the input of a run that goes on from it", async () => {
    const from = finalState(chain(fields), three);
    const error = await failureOf(chain(fields), { rows: [...from.rows, row(4)] }, { from });
    expect(error.message).toMatch(/^The input is invalid: rows: /);
  });

  test("is refused in a thread's next turn, in another process", async () => {
    const store = memoryStore();
    await durable(chain(fields).build(), { store }).start(three, { threadId: "t" });
    const next = durable(writing((rows) => [...rows, row(4)]).build(), { store });
    await expect(next.start({}, { threadId: "t" })).rejects.toMatchObject({
      code: "INVALID_UPDATE",
    });
  });

  test.each([
    ["some of its rows again", (rows) => [rows[0], rows[2], row(4)].toReversed(), 6],
    ["equal rows", () => [1, 2, 3, 4].map(row), 7],
    ["copies of its rows", (rows) => rows.map((each) => ({ ...each })), 6],
    ["itself in a replace", (rows) => replace([...rows, row(4)]), 4],
  ])("takes %s", (_, make, length) => {
    expect(finalState(writing(make), three).rows).toHaveLength(length);
  });

  test("takes its only row again", () => {
    expect(
      finalState(
        writing((rows) => [rows[0]]),
        { rows: [row(1)] },
      ).rows,
    ).toHaveLength(2);
  });

  test("takes the same frozen rows again and again", () => {
    const rows = [row(1), row(2)].map(Object.freeze);
    const copies = ({ source }) => ({ rows: source });
    const builder = chain({ ...fields, source: z.array(item) }, { rows }, { rows }, copies, copies);
    expect(finalState(builder, { source: rows }).rows).toHaveLength(8);
  });
});

test("a list of dates that is written back is refused", async () => {
  const builder = chain({ at: append(z.date()) }, ({ at }) => ({ at: [...at, new Date(1)] }));
  expect((await failureOf(builder, { at: [new Date(0)] })).code).toBe("INVALID_UPDATE");
});

test("text and instances may repeat what the list holds", () => {
  const client = new (class Client {})();
  const fields = { log: append(z.string()), used: append(z.any()) };
  const builder = chain(fields, { log: ["a", "b"], used: [client, client] });
  const { log, used } = finalState(builder, { log: ["a"], used: [client] });
  expect([log, used.length]).toEqual([["a", "a", "b"], 3]);
});

test("a reducer that repeats nothing takes its own value", () => {
  const byKey = (list, more) => [...new Map([...list, ...more].map((it) => [it.n, it])).values()];
  const fields = {
    doc: z.object({}),
    rows: reducer(z.array(z.object({ n: z.number() })), byKey),
    best: reducer(z.number(), (a, b) => Math.max(a, b)),
  };
  const builder = chain(fields, (state) => ({ ...state, rows: [...state.rows, row(4)] }));
  expect(finalState(builder, { ...three, best: 2 })).toMatchObject({
    rows: [1, 2, 3, 4].map(row),
    best: 2,
  });
});

test("a reducer of anything takes the same frozen rows again", () => {
  const rows = [row(1), row(2)].map(Object.freeze);
  expect(finalState(chain({ rows: concatenated(z.any()) }, { rows }, { rows })).rows).toHaveLength(
    4,
  );
});

describe("a sum", () => {
  const fields = { doc: z.object({}), title: z.string(), log: append(z.string()), total: sum() };

  test("is refused in a spread of the state", async () => {
    const builder = chain(fields, (state) => ({ ...state, log: ["a"] }));
    const error = await failureOf(builder, { total: 2 });
    expect(error.message).toMatch(/^Node "n0".* total: .*not \{ \.\.\.state \}/);
  });

  test("takes an amount that equals it", () => {
    const everyField = { doc: {}, title: "", log: [], total: 2 };
    const builder = chain(fields, everyField, ({ doc, total }) => ({ doc, total }));
    expect(finalState(builder, { total: 2 }).total).toBe(8);
  });
});
