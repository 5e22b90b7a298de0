import { describe, expect, it } from "vitest";
import * as z from "zod";
import { END, append, defineState, sum } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { answering, asks, collect, dump, failureOf, graphOf, logs, sketch } from "../kit.js";

const log = append(z.string());
const withFields = (fields, nodes) =>
  sketch("a>b>c", { b: asks, ...nodes }, { state: defineState(fields) });
const plain = () => sketch("a>b>c", { b: asks });
const routed = (targets, edges = "a b>c") =>
  sketch(edges, { b: asks }).addConditionEdge("a", () => "b", { possibleTargets: targets });
const filtered = () =>
  sketch("a b>c", { b: asks }).addEdge("a", "b", { stateFilter: () => ({ log: ["filtered"] }) });
const nested = (edges) => sketch("a>b>c", { a: graphOf(edges), b: asks });
const joined = (options) => sketch("a>x>b a>y>b", { b: [asks, { actionMode: "all", ...options }] });
const strategy = { multiInputMergeStrategy: { all: ([first]) => first } };

/** Pauses a run of one graph at b, and gives the means to resume it with another. */
async function change(before, after) {
  const store = memoryStore();
  const { interrupts = [] } = await durable(before.build(), { store }).start({}, { runId: "r" });
  const runs = durable(after.build(), { store });
  return { store, runs, resume: () => runs.resume("r", answering({ interrupts })) };
}

describe("a stored run survives", () => {
  const user = (shape) => ({ log, user: z.object(shape).optional() });
  const named = { a: () => ({ user: { name: "n" } }) };

  it.each([
    ["a new field", plain(), withFields({ n: sum(), log }), { n: 0, log: ["a", "b:yes", "c"] }],
    ["the loss of an unwritten field", withFields({ log, n: sum() }), plain(), ["a", "b:yes", "c"]],
    ["a new node ahead", plain(), sketch("a>b>n>c", { b: asks }), ["a", "b:yes", "n", "c"]],
    ["the loss of a node ahead", plain(), sketch("a>b", { b: asks }), ["a", "b:yes"]],
    ["a new edge behind", plain(), sketch("a>b>c a>n", { b: asks }), ["a", "n", "b:yes", "c"]],
    ["new code", plain(), sketch("a>b>c", { a: () => ({ log: ["A"] }) }), ["a", "b", "c"]],
    [
      "a new node in an unfinished subgraph",
      sketch("a", { a: graphOf("b", { b: asks }) }),
      sketch("a", { a: graphOf("b>n", { b: asks }) }),
      ["b:yes", "n"],
    ],
    ["a new target", routed(["b"]), routed(["c", "b"]), ["a", "b:yes", "c"]],
    ["the loss of a filter that has run", filtered(), plain(), ["filtered", "b:yes", "c"]],
    [
      "a new key with a default in a schema",
      withFields(user({ name: z.string() }), named),
      withFields(user({ name: z.string(), tier: z.number().default(1) }), named),
      { log: ["b:yes", "c"], user: { name: "n", tier: 1 } },
    ],
  ])("%s", async (_, before, after, expected) => {
    const { state } = await (await change(before, after)).resume();
    expect(state).toEqual(Array.isArray(expected) ? { log: expected } : expected);
  });

  it("any change after it has finished", async () => {
    const { runs, resume } = await change(sketch("a"), sketch("x>y"));
    expect((await runs.get("r")).state).toEqual({ log: ["a"] });
    expect((await resume()).state).toEqual({ log: ["a"] });
  });

  it("a new field after it has finished", async () => {
    const { runs } = await change(
      sketch("a"),
      sketch("a", {}, { state: defineState({ log, n: sum() }) }),
    );
    const state = { log: ["a"], n: 0 };
    expect((await runs.resume("r")).state).toEqual(state);
    expect((await runs.get("r")).state).toEqual(state);
    expect((await collect(runs.events$("r"))).at(-1).state).toEqual(state);
  });
});

describe("a stored run is refused, and left as it is, after", () => {
  it.each([
    ["a renamed node", plain(), sketch("A>b>c", { b: asks }), /node "a"/],
    ["the loss of the paused node", plain(), sketch("a>c"), /node "b"/],
    ["a new node behind", plain(), sketch("a>n>b>c", { b: asks }), /node "b"/],
    ["the loss of a written field", plain(), withFields({ n: sum() }), /"log", which is gone/],
    ["a field's new kind", plain(), withFields({ log: z.array(z.string()) }), /kind overwrite/],
    ["a stricter schema", plain(), withFields({ log: append(z.number()) }), /log\[0\]/],
    ["a new field with no default", plain(), withFields({ log, id: z.uuid() }), /"id"/],
    ["a new router", plain(), routed(["b"]), /0 routers/],
    ["the loss of a route taken", routed(["b"]), routed(["c"], "a c>b"), /went to "b"/],
    ["a new filter behind", plain(), filtered(), /new filter/],
    ["a new merge strategy behind", joined(), joined(strategy), /node "b"/],
    ["the loss of a merge strategy", joined(strategy), joined(), /merge strategy/],
    ["a subgraph's change into a node", nested("x"), plain(), /no longer a subgraph/],
    ["a new node in a finished subgraph", nested("x"), nested("x>y"), /more to do/],
    [
      "a new order of a join's edges",
      joined(),
      sketch("a>y>b a>x>b", { b: [asks, { actionMode: "all" }] }),
      /node "b"/,
    ],
    [
      "a join's new source",
      joined(),
      sketch("a>x>b a>y>b a>z>b", { b: [logs, { actionMode: "all" }] }),
      /node "b"/,
    ],
  ])("%s", async (_, before, after, message) => {
    const { store, runs, resume } = await change(before, after);
    const stored = await dump(store);
    const error = await failureOf(resume());
    expect([error.code, error.message]).toEqual(["GRAPH_MISMATCH", expect.stringMatching(message)]);
    expect((await failureOf(runs.history("r"))).code).toBe("GRAPH_MISMATCH");
    expect(await dump(store)).toEqual(stored);
  });
});

it("ends a branch whose only way on, a plain edge, has been removed", async () => {
  const routedNowhere = (edges) =>
    sketch(edges, { b: asks }).addConditionEdge("x", () => [], { possibleTargets: ["b"] });
  const before = routedNowhere("a>x a>b").addEdge("x", END);
  const { resume } = await change(before, routedNowhere("a>x a>b"));
  expect(await resume()).toMatchObject({ status: "done" });
});
