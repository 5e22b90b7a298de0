import { expect, test } from "vitest";
import * as z from "zod";
import {
  END,
  GraphBuilder,
  appendMessages,
  defineState,
  local,
  reducer,
  replace,
  send,
  sum,
} from "rxfabric";
import { State, finalState, sign, sketch } from "./helpers.js";

const upTo = (length) => Array.from({ length }, (_, index) => index);
const addOne = () => ({ total: 1 });
const logItem = ({ item }) => ({ log: [`${item}`], total: 1 });
const settled = { actionMode: "settled", run: () => ({ title: "joined" }) };
const fanOut = (builder, size) =>
  builder.addConditionEdge("a", () => upTo(size).map((item) => send("w", { item })), {
    possibleTargets: ["w"],
  });

test.each(["any", "all", "settled"])(
  'a chain of 10,000 synchronous "%s" nodes ends synchronously',
  (actionMode) => {
    const builder = new GraphBuilder(State).setEntryPoint("0");
    for (const at of upTo(10_000)) builder.addNode(`${at}`, addOne, { actionMode });
    for (const at of upTo(9_999)) builder.addEdge(`${at}`, `${at + 1}`);
    let total;
    builder
      .build()
      .run$({})
      .subscribe((state) => (total = state.total));
    expect(total).toBe(10_000);
  },
);

test("a loop of 50,000 steps writes to every kind of field", async () => {
  const state = defineState({
    total: sum(),
    last: z.number(),
    item: local(z.number()),
    best: reducer(z.number(), Math.max),
    messages: appendMessages(),
  });
  const a = ({ total, messages }) => ({
    total: 1,
    last: total,
    item: total,
    best: total % 777,
    messages: messages.length < 10 ? { role: "user", content: `${total}` } : replace([]),
  });
  const graph = sketch("a", { a }, { state })
    .addConditionEdge("a", ({ total }) => (total < 50_000 ? "a" : END), {
      possibleTargets: ["a", END],
    })
    .build();
  const { messages, ...rest } = await graph.run({});
  expect(rest).toEqual({ total: 50_000, last: 49_999, item: 0, best: 776 });
  expect(messages).toHaveLength(50_000 % 11);
});

test("a loop of 10,000 diamonds counts each write once, beside a branch that waits", () => {
  const nodes = {
    a: addOne,
    b: addOne,
    c: addOne,
    d: { actionMode: "all", run: addOne },
    idle: addOne,
    j: settled,
  };
  const builder = sketch("s>idle s>a a>b a>c b>d c>d idle>j", nodes).addConditionEdge(
    "d",
    ({ total }) => (total < 40_000 ? "a" : "j"),
    { possibleTargets: ["a", "j"] },
  );
  expect(finalState(builder).total).toBe(40_001);
});

test.each([
  ["a settled join", "a w>j", "joined"],
  ["END", "a w", ""],
])("a fan-out of 10,000 reaches %s in item order", (_, edges, title) => {
  const state = finalState(fanOut(sketch(edges, { a: () => {}, w: logItem, j: settled }), 10_000));
  expect(state).toEqual({ log: upTo(10_000).map(String), title, total: 10_000, item: 0 });
});

test.each([
  ["in step", addOne],
  [
    "in opposite orders",
    async ({ item }, { context }) => (await context.gates[item].promise, { total: 1 }),
  ],
])("a fan-out of 10,000 passes an all diamond for each item, its sides %s", async (_, c) => {
  const gates = upTo(10_000).map(() => {
    const gate = {};
    gate.promise = new Promise((open) => (gate.open = open));
    return gate;
  });
  const nodes = {
    a: () => {},
    w: addOne,
    b: addOne,
    c,
    d: { actionMode: "all", run: logItem },
    j: settled,
  };
  const run = fanOut(sketch("a w>b w>c b>d c>d d>j", nodes), 10_000)
    .build()
    .run({}, { context: { gates } });
  for (const { open } of gates.reverse()) open();
  expect(await run).toMatchObject({ log: upTo(10_000).map(String), total: 40_000 });
});

test.each(["all", "latest", "settled"])('a "%s" join takes 5,000 sources', async (actionMode) => {
  const builder = new GraphBuilder(State).addNode("join", addOne, { actionMode });
  const names = upTo(5000).map(String);
  for (const name of names) {
    builder
      .addNode(name, Number(name) % 2 ? sign : async (state, ctx) => sign(state, ctx))
      .setEntryPoint(name)
      .addEdge(name, "join");
  }
  expect(await builder.build().run({})).toMatchObject({ log: names, total: 1 });
});

test("a loop that sends 5,000 times from within its own item keeps their order", () => {
  const builder = sketch("a w>j", { a: addOne, w: logItem, j: settled }).addConditionEdge(
    "a",
    ({ total }) => (total > 5000 ? END : [send("w", { item: total - 1 }), send("a")]),
    { possibleTargets: ["a", "w", END] },
  );
  expect(finalState(builder).log).toEqual(upTo(5000).map(String));
});
