import { of } from "rxjs";
import { describe, expect, test, vi } from "vitest";
import * as z from "zod";
import * as mini from "zod/mini";
import {
  append,
  appendMessages,
  defineState,
  local,
  overwrite,
  reducer,
  replace,
  sum,
} from "rxfabric";
import { failureOf, finalState } from "../engine/helpers.js";
import { chain, valueAfter } from "./helpers.js";

const votes = reducer(
  z.record(z.string(), z.number()),
  (draft, name) => void (draft[name] = (draft[name] ?? 0) + 1),
  { update: z.string() },
);

describe("a write", () => {
  test.each([
    ["replaces a bare schema's value", z.string(), ["a", "b"], "b"],
    ["replaces an overwrite", overwrite(z.array(z.number())), [[1], [2]], [2]],
    ["may be null", z.string().nullable(), ["a", null], null],
    ["may be falsy", z.number().default(3), [0], 0],
    ["is appended to a list", append(z.number()), [[1, 2], [], [3]], [1, 2, 3]],
    ["of lists stays nested", append(z.array(z.number())), [[[1]], [[2, 3]]], [[1], [2, 3]]],
    ["is added to a sum", sum(), [2, 2, -0.5], 3.5],
    ["runs a recipe that changes its draft", votes, ["x", "y", "x"], { x: 2, y: 1 }],
    ["runs a recipe that returns a value", reducer(z.number(), Math.max), [3, 9, 4], 9],
    [
      "runs a recipe on a Set",
      reducer(z.set(z.number()).default(new Set()), (set, n) => void set.add(n), {
        update: z.number(),
      }),
      [1, 2, 1],
      new Set([1, 2]),
    ],
    ["is stored as its schema parsed it", z.string().trim(), [" a "], "a"],
    ["of undefined writes nothing", z.string().optional(), ["a", undefined], "a"],
    ["of replace() clears a list", append(z.number()), [[1], replace([]), [2]], [2]],
    ["of replace() sets a sum", sum(), [5, replace(1), 1], 2],
    ["of replace() bypasses a recipe", votes, ["x", replace({ y: 7 }), "y"], { y: 8 }],
    ["of replace() sets undefined", z.string().optional(), ["a", replace(undefined)], undefined],
    [
      "that only looks like replace() is data",
      z.any(),
      [{ directive: "replace", value: 1 }],
      { directive: "replace", value: 1 },
    ],
  ])("%s", async (_, field, writes, value) => {
    expect(await valueAfter(field, ...writes)).toEqual(value);
  });

  test("to a local field lasts until END", () => {
    const fields = { item: local(z.number()), seen: z.number() };
    const builder = chain(fields, { item: 4 }, ({ item }) => ({ seen: item }));
    expect(finalState(builder)).toEqual({ item: 0, seen: 4 });
  });

  test("is checked once, and the rest of the state not at all", () => {
    const check = vi.fn(() => true);
    const builder = chain(
      { log: append(z.string().refine(check)), n: sum() },
      { log: ["a"] },
      { n: 1 },
      { log: ["b"] },
    );
    finalState(builder, { log: ["input"] });
    expect(check.mock.calls.map(([value]) => value)).toEqual(["input", "a", "b"]);
  });

  test("is a no-op if it is nothing, or the received state itself", () => {
    const nodes = [
      () => {},
      () => null,
      (state) => state,
      (state) => of(state, undefined),
      () => ({}),
    ];
    const input = { log: ["a"], n: 2 };
    expect(finalState(chain({ log: append(z.string()), n: sum() }, ...nodes), input)).toEqual(
      input,
    );
  });

  test("of a sum's present value is an addition", () => {
    expect(
      finalState(
        chain({ n: sum() }, ({ n }) => ({ n })),
        { n: 2 },
      ),
    ).toEqual({ n: 4 });
  });

  test("leaves the fields in their declared order", () => {
    const state = finalState(
      chain({ b: sum(), a: sum(), c: z.string().optional() }, { a: 1, b: 1 }),
    );
    expect(Object.keys(state)).toEqual(["b", "a", "c"]);
  });

  test("may go to a field named like a member of Object.prototype", () => {
    const fields = { constructor: z.string(), toString: append(z.string()), valueOf: sum() };
    expect({ ...finalState(chain(fields, { toString: ["a"] })) }).toEqual({
      constructor: "",
      toString: ["a"],
      valueOf: 0,
    });
  });
});

describe("a field starts", () => {
  test.each([
    ["at its default", z.string().default("x"), "x"],
    ["at its default before an empty value", z.string().nullable().default("x"), "x"],
    ["undefined", z.string().optional(), undefined],
    ["undefined before null", z.string().nullish(), undefined],
    ["null", z.string().nullable(), null],
    ["as an empty string", z.string(), ""],
    ["at zero", z.int(), 0],
    ["at zero if it coerces to a number", z.coerce.number(), 0],
    ["false", z.boolean(), false],
    ["as an empty list", z.array(z.string()), []],
    ["as an empty record", z.record(z.string(), z.number()), {}],
    ["with its keys' defaults", z.object({ tries: z.number().default(3) }), { tries: 3 }],
    ["as an empty chat", appendMessages(), []],
    ["at its reducer's default", reducer(z.number().default(1), (a, b) => a * b), 1],
    [
      "undefined if it is local and has no empty value",
      local(z.object({ id: z.string() })),
      undefined,
    ],
  ])("%s", async (_, field, value) => {
    expect(await valueAfter(field)).toStrictEqual(value);
  });

  test("at a computed default that is drawn anew for each run", async () => {
    let drawn = 0;
    const graph = chain({ n: z.number().default(() => ++drawn) }).build();
    const { n } = await graph.run({});
    expect(await graph.run({})).toEqual({ n: n + 1 });
  });

  test.each([
    [z.string().min(1), "x"],
    [z.enum(["a", "b"]), "b"],
    [z.object({ id: z.number() }), { id: 1 }],
    [z.date(), new Date(5)],
    [reducer(z.number().positive(), (a, b) => a * b), 3],
  ])("from the input, which must give it if it has no empty value (%#)", async (needed, value) => {
    const error = await failureOf(chain({ needed }));
    expect(error).toMatchObject({
      code: "INVALID_UPDATE",
      message: expect.stringContaining('"needed"'),
    });
    expect(finalState(chain({ needed }), { needed: value })).toEqual({ needed: value });
  });

  test("before the input, which is folded in as a delta", () => {
    const fields = { n: reducer(z.number().default(10), (a, b) => a * b), votes };
    expect(finalState(chain(fields), { n: 3, votes: "x" })).toEqual({ n: 30, votes: { x: 1 } });
  });
});

test.each([
  ["no object", () => defineState(5), /object of fields/],
  ["a zod object", () => defineState(z.object({})), /\.shape/],
  ["a field that is no schema", () => defineState({ title: "text" }), /"title"/],
  ["a kind that was not called", () => defineState({ cost: sum }), /"cost"/],
  ["a field named __proto__", () => defineState({ ["__proto__"]: sum() }), /__proto__/],
  ["append without a schema", () => append(), /append\(\) takes a zod/],
  ["a reducer without a recipe", () => reducer(z.number()), /function/],
  ["a reducer with a bad update", () => reducer(z.number(), Math.max, { update: 1 }), /zod/],
  ["a reducer with a bad combine", () => reducer(z.number(), Math.max, { combine: 1 }), /combine/],
  [
    "a reducer with a misspelt option",
    () => reducer(z.number(), Math.max, { combin: Math.max }),
    /"combin".*"combine"/,
  ],
  [
    "a reducer whose options are no object",
    () => reducer(z.number(), Math.max, Math.max),
    /options/,
  ],
])("a definition with %s is refused", (_, define, message) => {
  expect(define).toThrow(expect.objectContaining({ code: "INVALID_GRAPH" }));
  expect(define).toThrow(message);
});

describe("a schema", () => {
  test("that coerces revives its type in a state that has been through JSON", async () => {
    const graph = chain({ due: z.object({ at: z.coerce.date() }) }).build();
    const first = await graph.run({ due: { at: new Date(7) } });
    const again = await graph.run({}, { from: JSON.parse(JSON.stringify(first)) });
    expect(again.due.at).toStrictEqual(new Date(7));
  });

  test("may come from zod/mini", async () => {
    const fields = { tags: append(mini.string()), size: mini._default(mini.number(), 3) };
    expect(
      await chain(fields, { tags: ["a"] })
        .build()
        .run({}),
    ).toEqual({ tags: ["a"], size: 3 });
    const wrong = chain(fields, { size: "big" }).build();
    await expect(wrong.run({})).rejects.toThrow(/size: .*expected number, received string/);
  });
});
