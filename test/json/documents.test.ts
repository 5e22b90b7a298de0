import { describe, expect, it } from "vitest";
import * as z from "zod";
import { GraphBuilder, append, appendMessages, defineState, local, sum } from "rxfabric";
import { dumpGraph, graphSchema, loadGraph, stateSchemas } from "rxfabric/json";
import { planOf } from "../../src/api/graph.js";
import { defectsOf, refusalOf } from "./kit.js";

const Desk = defineState({ log: append(z.string()) });
const names = "triage reply route filter merge view undo recover backOff isBusy traced mayJoin";
const functions = Object.fromEntries(names.split(" ").map((name) => [name, () => undefined]));
const { triage, reply, route, filter, merge, view, undo, recover, backOff, isBusy } = functions;
const billing = new GraphBuilder(Desk).addNode("bill", reply).setEntryPoint("bill").build();
const registry = { states: { Desk }, functions, graphs: { billing } };

const everyOption = new GraphBuilder(Desk)
  .addNode("triage", triage, {
    each: true,
    steerable: functions.mayJoin,
    input: view,
    retry: { count: Infinity, delay: backOff, when: isBusy },
    timeout: Infinity,
    onError: recover,
    concurrency: 3,
    use: [functions.traced],
  })
  .addNode("billing", billing, { compensate: undo })
  .addNode("7", reply, { actionMode: "all", multiInputMergeStrategy: { late: merge } })
  .setEntryPoint("triage")
  .addConditionEdge("triage", route, { possibleTargets: ["billing", "7"], group: "late" })
  .addEdge("billing", "7", { group: "late", stateFilter: filter })
  .addEdge("7", "end")
  .build({
    name: "desk",
    version: 2,
    autoConnectEnd: false,
    onStall: "drop",
    maxTurns: Infinity,
    timeout: 5000,
    concurrency: 2,
    use: [functions.traced],
    nodeDefaults: { retry: { count: 1, delay: 10 }, timeout: 100 },
  });

const data = dumpGraph(everyOption, registry);
const declared = (graph) => {
  const { shape, nodes, links, settings } = planOf(graph);
  return { shape, nodes, links, settings };
};

const small = () => ({
  state: "Desk",
  nodes: [{ name: "a", function: "triage" }],
  edges: [{ source: "start", target: "a" }],
});

describe("a graph's JSON", () => {
  it("keeps every option, and gives the same dump again", () => {
    const loaded = loadGraph(JSON.stringify(data), registry);

    expect(declared(loaded)).toEqual(declared(everyOption));
    expect(dumpGraph(loaded, registry)).toEqual(JSON.parse(JSON.stringify(data)));
    expect(data.nodes[1]).toEqual({ name: "billing", graph: "billing", compensate: "undo" });
  });

  const reversed = (_key, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value;
  const text = JSON.stringify(data, null, "\t");

  it.each([
    ["with a byte-order mark and CRLF", `\uFEFF${text.replaceAll("\n", "\r\n")}\r\n`],
    ["as a file's bytes", Buffer.from(`\uFEFF${text}`)],
    ["with its keys in another order", JSON.stringify(data, reversed)],
    ["with an editor's $schema", { $schema: "./graph.schema.json", ...data }],
  ])("loads the same %s", (_, saved) => {
    expect(declared(loadGraph(saved, registry))).toEqual(declared(everyOption));
  });

  it("cannot be dumped with code that the registry lacks", () => {
    const { undo: _lacking, ...others } = functions;

    expect(() => dumpGraph(everyOption, { states: {}, functions: others })).toThrow(
      /3 defects:\n- \$\.state: .*\n- \$\.nodes\[1\]\.graph: .*\n- \$\.nodes\[1\]\.compensate: .*its functions/,
    );
  });
});

describe("a bad document", () => {
  it("gets every defect at once, each with its path", () => {
    const document = {
      state: "Dsk",
      timeOut: 5,
      nodes: [
        7,
        { name: "a", function: "triag", retry: { count: -1, when: 3 } },
        { name: "b", graph: "billing", function: "reply" },
      ],
      edges: [
        { source: "start", target: "a" },
        { source: "a", router: "route" },
        { source: "a", target: "c", stateFilter: "nothing" },
      ],
    };

    expect(defectsOf(document, registry)).toEqual(
      [
        /^\$\.state: .*no "Dsk". Did you mean "Desk"/,
        /^\$\.nodes\[0\]: expected an object/,
        /^\$\.nodes\[1\]\.function: .*Did you mean "triage"/,
        /^\$\.nodes\[1\]\.retry\.when: expected a name/,
        /^\$\.edges\[2\]\.stateFilter: .*no "nothing"/,
        /^\$\.nodes\[2\]: a node has either/,
        /^\$: .*no option "timeOut"/,
        /^\$\.nodes\[1\]: .*count must be/,
        /^\$\.edges\[1\]: .*possibleTargets must be/,
        /^\$\.edges\[2\]: .*unknown node "c"/,
        /^\$\.nodes\[2\]: Node "b" is unreachable/,
      ].map((line) => expect.stringMatching(line)),
    );
  });

  it.each(["constructor", "toString", "__proto__", "eval", "Desk", "billing"])(
    "finds no function %s outside the registry's",
    (name) => {
      const document = { ...small(), nodes: [{ name: "a", function: name }] };

      expect(defectsOf(document, registry)).toEqual([expect.stringContaining("functions have no")]);
    },
  );

  it("is refused with a coded error, whatever stands in the place of any of its values", () => {
    const paths = (value, path = []) =>
      Object(value) === value
        ? Object.keys(value).flatMap((key) => [
            [...path, key],
            ...paths(value[key], [...path, key]),
          ])
        : [];
    const strangers = [null, -1, "?", [], [[]], [null], {}, { toString: 1 }, true];
    let refused = 0;
    for (const path of paths(data)) {
      for (const stranger of strangers) {
        const document = structuredClone(data);
        path.slice(0, -1).reduce((outer, key) => outer[key], document)[path.at(-1)] = stranger;
        try {
          loadGraph(document, registry);
        } catch (error) {
          expect([path, stranger, error.code]).toEqual([path, stranger, "INVALID_GRAPH"]);
          refused++;
        }
      }
    }
    expect(refused).toBeGreaterThan(400);
  });

  it.each([
    ["a trailing comma", '{\n"state": "Desk",\n}', "line 3"],
    ["a file's name", "desk.json", "file's contents"],
    ["UTF-16", Buffer.from(JSON.stringify(small()), "utf16le"), "UTF-8"],
    ["a list", "[]", "is an object"],
  ])("names the cause: %s", (_, saved, words) => {
    expect(refusalOf(saved, registry)).toMatchObject({
      code: "INVALID_GRAPH",
      message: expect.stringContaining(words),
    });
  });

  const cyclic = small();
  cyclic.nodes.push(cyclic);

  it.each([
    ["length", " ".repeat(2 ** 24 + 1)],
    ["depth", `{"nodes":${"[".repeat(100_000)}${"]".repeat(100_000)}}`],
    ["number of values", { nodes: Array(1_000_001).fill(0) }],
    ["depth, by a cycle", cyclic],
  ])("is refused past the limit on its %s", (_, document) => {
    expect(refusalOf(document, registry).code).toBe("LIMIT_EXCEEDED");
  });

  it("lists a hundred defects, and counts the rest", () => {
    const lines = defectsOf(
      { ...small(), nodes: [...small().nodes, ...Array(5000).fill(1)] },
      registry,
    );

    expect(lines).toHaveLength(101);
    expect(lines.at(-1)).toBe("and 4900 more");
  });
});

describe("graphSchema", () => {
  const accepts = (schema, value) => z.fromJSONSchema(schema).safeParse(value).success;

  it("takes a dump, and no name or key that the loader would not", () => {
    const schema = graphSchema(registry);

    expect(accepts(schema, data)).toBe(true);
    expect(accepts(schema, { ...small(), state: "Other" })).toBe(false);
    expect(accepts(schema, { ...small(), nodes: [{ name: "a", function: "eval" }] })).toBe(false);
    expect(accepts(schema, { ...small(), extra: 1 })).toBe(false);
  });

  it("with strict asks for every key, and what it allows for none loads", () => {
    const schema = graphSchema({ states: { Desk }, functions }, { strict: true });
    const filled = ({ properties }, given) => ({
      ...Object.fromEntries(Object.keys(properties).map((key) => [key, null])),
      ...given,
    });
    const { nodes, edges } = schema.properties;
    const document = filled(schema, {
      state: "Desk",
      nodes: [filled(nodes.items, small().nodes[0])],
      edges: [filled(edges.items, small().edges[0])],
    });

    expect(accepts(schema, small())).toBe(false);
    expect(accepts(schema, document)).toBe(true);
    expect(nodes.items.properties).not.toHaveProperty("graph");
    expect(dumpGraph(loadGraph(document, registry), registry)).toEqual(small());
  });
});

it("stateSchemas describes what a graph takes and what it gives", async () => {
  const Tree = z.object({
    get children() {
      return z.array(Tree);
    },
  });
  const State = defineState({
    topic: z.string().min(1).describe("What to write about"),
    size: z.number().default(3),
    note: z.string().optional(),
    tree: Tree.default({ children: [] }),
    item: local(z.string()),
    cost: sum(),
    messages: appendMessages(),
  });
  const graph = new GraphBuilder(State).addNode("a", reply).setEntryPoint("a").build();
  const { input, state } = stateSchemas(graph);
  const given = { topic: "tides", messages: { role: "user", content: "Hi" } };

  expect(input).toMatchObject({
    required: ["topic"],
    properties: { topic: { description: "What to write about" }, size: { default: 3 } },
  });
  expect(state.required).toEqual(["topic", "size", "tree", "cost", "messages"]);
  const takes = (value) => z.fromJSONSchema(input).safeParse(value).success;
  expect([given, { ...given, tree: { children: [1] } }, { ...given, other: 1 }].map(takes)).toEqual(
    [true, false, false],
  );
  const final = JSON.parse(JSON.stringify(await graph.run(given)));
  expect(z.fromJSONSchema(state).safeParse(final).error).toBeUndefined();
});
