import { concat, of, throwError } from "rxjs";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import {
  END,
  append,
  appendMessages,
  defineState,
  extendMessage,
  reducer,
  replace,
  send,
  sum,
} from "rxfabric";
import { after, failureOf, finalState, sketch, throwing } from "./helpers.js";

const boom = new Error("boom");
const Tree = z.object({
  get children() {
    return z.array(Tree);
  },
});

const state = defineState({
  log: append(z.string()),
  title: z.string(),
  total: sum(),
  data: z.any(),
  tree: Tree.optional(),
  messages: appendMessages(),
  budget: reducer(z.number(), (spent, cost) =>
    spent + cost > 10 ? throwing(boom)() : spent + cost,
  ),
  hasty: reducer(z.number(), async () => throwing(boom)()),
  knotted: reducer(z.record(z.string(), z.any()), (draft) => void (draft.knot = cyclic())),
  picky: z.string().refine((text) => text !== "x" || throwing(boom)()),
});

function cyclic() {
  const knot = { children: [] };
  knot.children.push(knot);
  return knot;
}

const nested = (depth) => Array.from({ length: depth }).reduce((inner) => ({ inner }), 0);
const withB = (b, edges) => sketch("a>b b>c", { b }, { state, edges });

async function expectFailure(builder, code, text, log, node = "b") {
  const error = await failureOf(builder);
  expect(error).toMatchObject({ name: "GraphError", code, node, state: { log } });
  expect(error.message).toContain(`"${node}"`);
  expect(error.message).toMatch(text);
  return error;
}

const badDeltas = [
  ["an unknown key", { titel: "x" }, /titel.*Did you mean "title"/],
  ["a __proto__ key", JSON.parse('{"__proto__":{}}'), /__proto__.*no such field/],
  ["a wrong type", { title: 5 }, /title: .*string/],
  ["a wrong item", { log: ["x", 5] }, /log\[1\]/],
  ["an item for a list", { log: "x" }, /log: .*array/],
  ["NaN for a sum", { total: NaN }, /total/],
  ["a cyclic value", { data: cyclic() }, /data\.children\[0\]: .*cyclic/],
  ["a cycle under a recursive schema", { tree: cyclic() }, /tree\.children\[0\]: .*cyclic/],
  [
    "a cycle in a message",
    { messages: [{ role: "user", content: "", meta: cyclic() }] },
    /messages\[0\]\.meta.*cyclic/,
  ],
  ["a value nested 501 deep", { data: nested(501) }, /data\.inner.*500/],
  ["a value nested 100,000 deep", { data: nested(100_000) }, /data\.inner.*500/],
  ["a schema that throws", { picky: "x" }, /picky: .*boom/],
  ["a list", [{ title: "x" }], /got a list/],
  ["a string", "done", /got "done"/],
  ["a Map", new Map(), /Map/],
];

const badWrites = [
  ...badDeltas,
  ["a wrong replacement", { log: replace([5]) }, /log\[0\]/],
  ["replace(undefined) where the schema forbids it", { title: replace(undefined) }, /title/],
  [
    "a message directive on another field",
    { log: extendMessage("m", "x") },
    /log: .*appendMessages/,
  ],
  ["a reducer that throws", { log: ["half"], budget: 11 }, /budget: .*boom/],
  ["an async reducer", { hasty: 1 }, /hasty: .*synchronous/],
  ["a reducer that makes a cycle", { knotted: {} }, /knotted.*cyclic/],
];

describe.each(badWrites)("%s", (_, delta, text) => {
  test("from a node is refused, and no part of the delta lands", () =>
    expectFailure(
      withB(() => delta),
      "INVALID_UPDATE",
      text,
      ["a"],
    ));

  test("from a send is refused", () => {
    const builder = withB().addConditionEdge("b", () => send("c", delta), {
      possibleTargets: ["c"],
    });
    return expectFailure(builder, "INVALID_UPDATE", text, ["a", "b"]);
  });

  test("as the input is refused", async () => {
    const error = await failureOf(withB(), delta);
    expect(error).toMatchObject({ code: "INVALID_UPDATE", state: { log: [] } });
    expect(error.message).toMatch(/^The input/);
    expect(error.message).toMatch(text);
  });
});

describe.each(badDeltas)("%s as a whole state", (_, output, text) => {
  test("from a filter is refused", () =>
    expectFailure(
      withB(undefined, { "b>c": { stateFilter: () => output } }),
      "INVALID_UPDATE",
      text,
      ["a", "b"],
    ));

  test("from a merge strategy is refused", () => {
    const b = { actionMode: "all", multiInputMergeStrategy: { all: () => output } };
    return expectFailure(withB(b), "INVALID_UPDATE", text, ["a"]);
  });
});

test("a value nested 500 deep is taken", () => {
  expect(finalState(withB(() => ({ data: nested(500) }))).data).toHaveProperty("inner");
});

test("a spread of the state is refused, since it would double the lists", () =>
  expectFailure(
    withB((state) => ({ ...state, title: "x" })),
    "INVALID_UPDATE",
    /log: .*only what changed/,
    ["a"],
  ));

describe("a node that fails", () => {
  test.each([
    ["by throwing", throwing(boom), ["a"]],
    ["by rejecting", () => Promise.reject(boom), ["a"]],
    [
      "in its Observable",
      () =>
        concat(
          of({ log: ["b"] }),
          throwError(() => boom),
        ),
      ["a", "b"],
    ],
    [
      "in its generator",
      async function* () {
        yield { log: ["b"] };
        throw boom;
      },
      ["a", "b"],
    ],
    [
      "in a getter of its delta",
      () => ({
        get title() {
          throw boom;
        },
      }),
      ["a"],
    ],
    ["in its input option", { input: throwing(boom) }, ["a"]],
  ])("%s gives the cause and what was written", async (_, b, log) => {
    expect((await expectFailure(withB(b), "NODE_FAILED", /boom/, log)).cause).toBe(boom);
  });

  test.each([undefined, null, "text", Symbol("s"), Object.create(null)])(
    "may throw anything (%#)",
    async (thrown) => {
      expect(
        (await expectFailure(withB(throwing(thrown)), "NODE_FAILED", /failed/, ["a"])).cause,
      ).toBe(thrown);
    },
  );

  test("keeps the writes of finished, waiting and running siblings", async () => {
    const builder = sketch("a>done a>held a>slow a>b held>j slow>j", {
      slow: (state, ctx) => concat(of({ log: ["half"] }), after(60_000)(state, ctx)),
      b: after(1, throwing(boom)),
      j: { actionMode: "all" },
    });
    const { state } = await failureOf(builder);
    expect(state.log.toSorted()).toEqual(["a", "done", "half", "held"]);
  });

  test("leaves the writes of a discarded attempt out of the error's state", () => {
    const run = (_, { attempt }) =>
      concat(
        of({ log: [`try${attempt}`] }),
        throwError(() => boom),
      );
    return expectFailure(withB({ run, retry: { count: 1 } }), "NODE_FAILED", /boom/, ["a", "try2"]);
  });
});

describe("a router", () => {
  const routing = (router) =>
    sketch("a>b c").addConditionEdge("b", router, { possibleTargets: ["c"] });

  test.each([
    ["an undeclared name", "cc", /"cc".*possibleTargets.*Did you mean "c"/],
    ["a node that it did not list", "a", /"a".*possibleTargets/],
    ["END that it did not list", END, /"end".*possibleTargets/],
    ["an undeclared send", [send("c"), send("x")], /"x"/],
    ["an undeclared name with a filter", ["x", () => {}], /"x"/],
    ["nothing", undefined, /undefined/],
    ["an object", { target: "c" }, /an object/],
    ["a list in a list", [["c"]], /a list/],
    ["an empty list", [], /END.*join/],
    ["an Observable of nothing", of(), /undefined/],
    [
      "a send whose filter is no function",
      send("c", {}, { stateFilter: "trim" }),
      /stateFilter.*"trim"/,
    ],
  ])("that returns %s is refused", (_, route, text) =>
    expectFailure(
      routing(() => route),
      "INVALID_ROUTE",
      text,
      ["a", "b"],
    ),
  );

  test.each([
    ["a misspelt option", { filter: () => ({}) }, /send\(\).*"filter".*"stateFilter"/],
    ["a filter in place of its options", () => ({}), /send\(\).*must be an object/],
  ])("that gives a send %s fails its node", async (_, options, text) => {
    const router = () => send("c", {}, options);
    const { cause } = await expectFailure(routing(router), "NODE_FAILED", text, ["a", "b"]);
    expect(cause.code).toBe("INVALID_OPTION");
  });

  test.each([
    ["throws", throwing(boom)],
    ["rejects", () => Promise.reject(boom)],
  ])("that %s fails its node", async (_, router) => {
    expect(
      (await expectFailure(routing(router), "NODE_FAILED", /router.*boom/, ["a", "b"])).cause,
    ).toBe(boom);
  });
});

describe("a filter", () => {
  const filtering = (stateFilter) => withB(undefined, { "b>c": { stateFilter } });

  test("that throws names both ends of its edge", () =>
    expectFailure(filtering(throwing(boom)), "NODE_FAILED", /filter.*"c".*boom/, ["a", "b"]));

  test.each([
    ["is async", async () => throwing(boom)(), /synchronous/],
    ["puts a wrong value in its draft", (draft) => void draft.log.push(5), /log\[2\]/],
    ["puts a cycle in its draft", (draft) => void (draft.data = cyclic()), /data.*cyclic/],
    ["puts its draft in itself", (draft) => void (draft.data = { draft }), /data: /],
    ["gives replace()", () => ({ log: replace([]) }), /log: .*new value/],
  ])("that %s is refused", (_, filter, text) =>
    expectFailure(filtering(filter), "INVALID_UPDATE", text, ["a", "b"]),
  );
});

test.each([
  ["throws", throwing(boom), "NODE_FAILED", /strategy.*"all".*boom/],
  ["returns nothing", () => {}, "INVALID_UPDATE", /strategy.*undefined/],
  ["is async", async () => throwing(boom)(), "INVALID_UPDATE", /synchronous/],
])("a merge strategy that %s fails its join, and keeps the inputs", (_, all, code, text) => {
  const builder = sketch("a>x a>y x>b y>b", {
    b: { actionMode: "all", multiInputMergeStrategy: { all } },
  });
  return expectFailure(builder, code, text, ["a", "x", "y"]);
});

test.each([
  ["a join", "a>x a>y x>b y>b", "b"],
  ["END", "a>x a>y", "end"],
])("a reducer that throws only in the merge at %s loses no other field", (_, edges, node) => {
  const spend = (_, { node }) => ({ log: [node], budget: 6 });
  const builder = sketch(edges, { x: spend, y: spend, b: { actionMode: "all" } }, { state });
  return expectFailure(builder, "INVALID_UPDATE", /budget: .*boom/, ["a", "x", "y"], node);
});
