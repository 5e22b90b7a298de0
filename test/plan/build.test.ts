import { expect, test } from "vitest";
import * as z from "zod";
import {
  DEFAULT_EDGE_GROUP,
  END,
  GraphBuilder,
  GraphError,
  START,
  defineState,
  sum,
} from "rxfabric";
import { State, logOf, sign, sketch } from "../engine/helpers.js";

function defectsOf(builder, options) {
  try {
    builder.build(options);
    return [];
  } catch (error) {
    expect(error).toBeInstanceOf(GraphError);
    expect(error.code).toBe("INVALID_GRAPH");
    return error.message.split("\n- ").slice(1);
  }
}

const all = { actionMode: "all" };
const pick = () => "a";
const first = ([state]) => state;
const subgraph = (fields) => ({ run: sketch("x", {}, { state: defineState(fields) }).build() });

test.each([
  ["an unknown target", sketch("plan").addEdge("plan", "plna"), /unknown node "plna".*"plan"/],
  ["an unknown source", sketch("a").addEdge("x", "a"), /unknown node "x"/],
  [
    "an unknown entry point",
    new GraphBuilder(State).addNode("a", sign).setEntryPoint("x"),
    /unknown node "x"/,
  ],
  [
    "an unknown possible target",
    sketch("a").addConditionEdge("a", pick, { possibleTargets: ["x"] }),
    /unknown node "x"/,
  ],
  [
    "a name that only Object.prototype has",
    sketch("a").addEdge("a", "constructor"),
    /unknown node "constructor"/,
  ],
  ["a duplicate name", sketch("a").addNode("a", sign), /"a" is a duplicate/],
  ["a node named start", sketch("a").addNode(START, sign), /"start" is reserved/],
  ["a node named end", sketch("a").addNode(END, sign), /"end" is reserved/],
  ["an empty name", sketch("a>"), /not empty/],
  ["a name that is no string", sketch("a").addNode(5, sign), /name must be a string/],
  ["a name that is a symbol", sketch("a").addNode(Symbol("s"), sign), /name must be a string/],
  ["a node that is no function", sketch("a", { a: { run: "text" } }), /"a" must be a function/],
  [
    "a subgraph that was not built",
    sketch("a", { a: { run: sketch("x") } }),
    /built graph.*GraphBuilder/,
  ],
  ["no entry point", new GraphBuilder(State).addNode("a", sign), /no entry point/],
  ["no nodes", new GraphBuilder(State), /no entry point/],
  ["an edge out of END", sketch("a").addEdge(END, "a"), /leave END/],
  ["an edge into START", sketch("a").addEdge("a", START), /enter START/],
  ["an unreachable node", sketch("a b"), /"b" is unreachable/],
  ["an unreachable loop", sketch("a b>b"), /"b" is unreachable/],
  [
    "an all group that waits for its node",
    sketch("a>b b>b", { b: all }),
    /"b" can never fire.*own group/,
  ],
  [
    "an all group that waits for a later node",
    sketch("a>b b>c c>b", { b: all }),
    /"b" can never fire.*"c".*own group/,
  ],
  [
    "a latest group that waits for its node",
    sketch("a>b b>b", { b: { actionMode: "latest" } }),
    /"b" can never fire/,
  ],
  [
    "an all group that waits for a later node, beside one that fires",
    sketch("a>b a>x x>b b>c c>b", { b: all }, { edges: { "a>b": { group: "g" } } }),
    undefined,
  ],
  [
    "a strategy on an any node",
    sketch("a", { a: { multiInputMergeStrategy: { all: first } } }),
    /"a" has a merge strategy.*"any"/,
  ],
  [
    "a strategy for a group that no edge has",
    sketch("a", { a: { ...all, multiInputMergeStrategy: { v2: first } } }),
    /"a".*"v2".*"all"/,
  ],
  [
    "a strategy that is no object",
    sketch("a", { a: { ...all, multiInputMergeStrategy: first } }),
    /for each edge group/,
  ],
  [
    "a strategy that is a string",
    sketch("a", { a: { ...all, multiInputMergeStrategy: "first" } }),
    /for each edge group/,
  ],
  ["an unknown mode", sketch("a", { a: { actionMode: "every" } }), /"a": actionMode.*"settled"/],
  ["an unknown option", sketch("a", { a: { actionmode: "all" } }), /"actionmode".*"actionMode"/],
  ["options that are no object", sketch("a").addEdge("a", END, "loop"), /must be an object/],
  [
    "null for options",
    new GraphBuilder(State).addNode("a", sign, null).setEntryPoint("a"),
    /must be an object/,
  ],
  ["a negative timeout", sketch("a", { a: { timeout: -1 } }), /"a": timeout/],
  ["a retry without a count", sketch("a", { a: { retry: {} } }), /retry: count/],
  ["an empty group", sketch("a").addEdge("a", END, { group: "" }), /group must/],
  [
    "a filter that is no function",
    sketch("a").addEdge("a", END, { stateFilter: {} }),
    /stateFilter must/,
  ],
  [
    "a router that is no function",
    sketch("a").addConditionEdge("a", "a", { possibleTargets: ["a"] }),
    /router must/,
  ],
  ["no possibleTargets", sketch("a").addConditionEdge("a", pick), /possibleTargets must/],
  [
    "empty possibleTargets",
    sketch("a").addConditionEdge("a", pick, { possibleTargets: [] }),
    /possibleTargets must/,
  ],
  [
    "a subgraph's field of another kind",
    sketch("a", { a: subgraph({ log: sum() }) }),
    /"log".*sum.*append/,
  ],
  [
    "a subgraph's field that nothing gives",
    sketch("a", { a: subgraph({ id: z.uuid() }) }),
    /"id" has no starting value/,
  ],
])("build() judges %s", (_, builder, text) => {
  expect(defectsOf(builder)).toEqual(text ? [expect.stringMatching(text)] : []);
});

test.each([
  [{ autoConnectEnd: false }, /"b" has no way out/],
  [{ maxTurns: 0 }, /maxTurns/],
  [{ onStall: "ignore" }, /onStall/],
  [{ maxturns: 5 }, /"maxturns".*"maxTurns"/],
])("build(%j) reports its defect", (options, text) => {
  expect(defectsOf(sketch("a>b"), options)).toEqual([expect.stringMatching(text)]);
});

test("build() reports every defect at once", () => {
  const builder = sketch("a>b b>b lost", { b: all }).addNode("a", sign).addEdge("a", "x");
  const defects = [/duplicate/, /unknown node "x"/, /"b" can never fire/, /"lost" is unreachable/];
  expect(defectsOf(builder)).toEqual(defects.map((text) => expect.stringMatching(text)));
});

test("a builder takes only a state definition", () => {
  expect(() => new GraphBuilder({ title: z.string() })).toThrow(/defineState/);
});

test("edges may be declared before their nodes, and each call returns the builder itself", () => {
  const builder = new GraphBuilder(State);
  expect(builder.setEntryPoint("a").addEdge("a", "b").addNode("b", sign).addNode("a", sign)).toBe(
    builder,
  );
  expect(logOf(builder)).toBe("a b");
});

test("a built graph is proof against later changes to its builder and options", async () => {
  const options = { actionMode: "all" };
  const builder = sketch("a>b a>c").addNode("d", sign, options).addEdge("b", "d").addEdge("c", "d");
  const graph = builder.build();
  options.actionMode = "any";
  builder.addNode("e", sign).addEdge("d", "e");
  graph.describe().nodes.length = 0;
  expect((await graph.run({})).log).toEqual(["a", "b", "c", "d"]);
  expect(graph.describe().nodes).toHaveLength(4);
});

test("describe() gives the topology as JSON", () => {
  const child = sketch("x").build();
  const graph = sketch("a>b", { b: { ...all, run: child } })
    .addConditionEdge("b", pick, { possibleTargets: ["a", END], group: "loop" })
    .build({ name: "demo" });
  const edge = (source, target) => ({
    source,
    target,
    group: DEFAULT_EDGE_GROUP,
    conditional: false,
  });
  const routed = (target) => ({ source: "b", target, group: "loop", conditional: true });
  const subgraph = {
    name: null,
    nodes: [{ name: "x", actionMode: "any" }],
    edges: [edge("start", "x"), edge("x", "end")],
  };
  expect(graph.describe()).toStrictEqual({
    name: "demo",
    nodes: [
      { name: "a", actionMode: "any" },
      { name: "b", actionMode: "all", subgraph },
    ],
    edges: [edge("a", "b"), edge("start", "a"), routed("a"), routed("end")],
  });
});

test("a name that is no string is one defect, and does not hide the hint for another", () => {
  const builder = sketch("plan").addNode(5, sign).addEdge("plan", 5).addEdge("plan", "plna");
  expect(defectsOf(builder)).toEqual([
    expect.stringMatching(/name must be a string/),
    expect.stringMatching(/unknown node "plna".*"plan"/),
  ]);
});

test("an all group counts a source once, though other edges stand between its two", () => {
  const builder = sketch("a>b a>c b>d c>d", { d: all }).addConditionEdge("b", () => [], {
    possibleTargets: ["d"],
  });
  expect(logOf(builder)).toBe("a b c d");
});
