import { delay, map, of } from "rxjs";
import { describe, expect, test } from "vitest";
import { END, GraphBuilder, START, operatorNode, send } from "rxfabric";
import { State, failureOf, finalState, logOf, sign, sketch } from "../helpers.js";

const mark = (draft) => void draft.log.push("f");

test.each([
  ["a delta", () => ({ log: ["x"] }), "x"],
  ["a promise", async () => ({ log: ["x"] }), "x"],
  ["a promise of nothing", async () => {}, ""],
  ["an Observable", () => of({ log: ["x"] }, { log: ["y"] }), "xy"],
  ["an empty Observable", () => of(), ""],
  [
    "an async iterable",
    async function* () {
      yield { log: ["x"] };
      yield { log: ["y"] };
    },
    "xy",
  ],
  [
    "what its operator gives",
    operatorNode(map(({ log }) => ({ log: [log[0].toUpperCase()] }))),
    "A",
  ],
  ["its state, through an operator", operatorNode(delay(1)), ""],
  ["a subgraph's writes", sketch("x>y").build(), "xy"],
])("a node may give %s", async (_, run, written) => {
  const { log } = await sketch("a>b b>c", { b: { run } }).build().run({});
  expect(log.join("")).toBe(`a${written}c`);
});

test("the input option changes only what the node sees", () => {
  const b = {
    input: (state) => ({ ...state, log: ["view"], title: "hidden" }),
    run: ({ log }) => ({ log: [`saw ${log}`] }),
  };
  expect(finalState(sketch("a>b", { b }))).toMatchObject({ log: ["a", "saw view"], title: "" });
});

describe("a router", () => {
  const routing = (router, edges = "a b c") =>
    sketch(edges).addConditionEdge("a", router, { possibleTargets: ["b", "c", END] });

  test.each([
    ["a name", "b", "a b"],
    ["END", END, "a"],
    ["two names", ["c", "b"], "a c b"],
    ["one name twice", ["b", "b"], "a b b"],
    ["a name with a filter", ["b", mark], "a f b"],
    ["a send", send("b", { log: ["s"] }), "a s b"],
    ["a send without a delta", send("b"), "a b"],
    [
      "a send with a filter, which runs after its delta",
      send("b", { log: ["s"] }, { stateFilter: mark }),
      "a s f b",
    ],
    ["a send to END", send(END, { log: ["s"] }), "a s"],
    ["a mixed list", ["b", send("c", { log: ["s"] }), ["b", (draft) => draft]], "a b s c b"],
    ["a promise", Promise.resolve("c"), "a c"],
    ["an Observable, whose first value counts", of("c", "b"), "a c"],
  ])("may return %s", async (_, route, log) => {
    expect(
      (
        await routing(() => route)
          .build()
          .run({})
      ).log.join(" "),
    ).toBe(log);
  });

  test("sees the state after its node's delta", () => {
    expect(logOf(routing(({ log }) => (log.includes("a") ? "b" : "c")))).toBe("a b");
  });

  test("may return an empty list if the step has another way on", () => {
    expect(logOf(routing(() => [], "a>x b c"))).toBe("a x");
  });

  test("gives a send's delta to that branch alone", () => {
    const seen = [];
    const builder = sketch("a w", { w: ({ item, total }) => void seen.push([item, total]) });
    builder.addConditionEdge("a", () => [1, 2].map((item) => send("w", { item, total: 10 })), {
      possibleTargets: ["w"],
    });
    expect(finalState(builder)).toMatchObject({ item: 0, total: 20 });
    expect(seen).toEqual([
      [1, 10],
      [2, 10],
    ]);
  });

  test("may choose the entry point", () => {
    const builder = new GraphBuilder(State).addNode("a", sign).addNode("b", sign);
    builder.addConditionEdge(START, ({ title }) => title, { possibleTargets: ["a", "b"] });
    expect(finalState(builder, { title: "b" }).log).toEqual(["b"]);
  });
});

test("setEntryPoint twice gives two entries", () => {
  expect(logOf(sketch("a b").setEntryPoint("b"))).toBe("a b");
});

describe("a loop", () => {
  const looping = (laps) =>
    sketch("spin", { spin: () => ({ total: 1 }) }).addConditionEdge(
      "spin",
      ({ total }) => (total < laps ? "spin" : END),
      { possibleTargets: ["spin", END] },
    );

  test("of 5,000 laps finishes with default options", () => {
    expect(finalState(looping(5000)).total).toBe(5000);
  });

  test("that never ends is stopped, with the node and the option named", async () => {
    const error = await failureOf(looping(Infinity));
    expect(error).toMatchObject({ code: "MAX_TURNS", node: "spin", state: { total: 100_000 } });
    expect(error.message).toMatch(/"spin".*maxTurns/);
  });

  test("may take exactly maxTurns steps", async () => {
    expect(await looping(3).build({ maxTurns: 3 }).run({})).toMatchObject({ total: 3 });
    await expect(looping(4).build({ maxTurns: 3 }).run({})).rejects.toMatchObject({
      code: "MAX_TURNS",
    });
  });
});

test("a step's id is the same when it is first read after the branch has moved on", () => {
  const idsOf = (keep) => {
    const kept = [];
    const run = (_, ctx) => void kept.push(keep(ctx));
    finalState(sketch("a>b b>c b>d", { a: run, b: run, c: run, d: run }));
    return kept.map(({ stepId }) => stepId);
  };
  const early = idsOf(({ stepId }) => ({ stepId }));
  expect(new Set(early).size).toBe(4);
  expect(idsOf((ctx) => ctx)).toEqual(early);
});
