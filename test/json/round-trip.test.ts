import fc from "fast-check";
import { from } from "rxjs";
import { describe, expect, it } from "vitest";
import { GraphBuilder, send } from "rxfabric";
import { dumpGraph, loadGraph } from "rxfabric/json";
import { planOf } from "../../src/api/graph.js";
import { inVirtualTime } from "../engine/helpers.js";
import { aStreamingBlueprint, deltasOf, programOf } from "../engine/random-graphs.js";
import { EveryKind, asDelta, essence, search } from "../state/random-writes.js";
import { defectsOf, registryOf, resultOf } from "./kit.js";

const throughText = (graph, registry = registryOf(graph)) =>
  loadGraph(JSON.stringify(dumpGraph(graph, registry)), registry);

const PICKLE = "gAWVbm90IHJlYWQ=";

/** As EvoFabric writes a graph. "b?c|d" is a condition, and "@g" a group. */
function evoFabricDump(edgeTexts, joins = {}) {
  const edges = {};
  const nodes = {};
  for (const text of edgeTexts.split(" ")) {
    const [, source, sign, targets, group = "all"] = /^(\w+)([>?])([\w|]+)(?:@(.+))?$/.exec(text);
    const edge =
      sign === ">"
        ? { edge_type: "edge", target: targets, state_filter: null }
        : { edge_type: "conditional", router: PICKLE, possible_targets: targets.split("|") };
    (edges[source] ??= []).push({ source, group, ...edge });
    for (const name of [source, ...targets.split("|")]) {
      const groups = joins[name] ?? [];
      nodes[name] = {
        node_name: name,
        action_mode: name in joins ? "all" : "any",
        multi_input_merge_strategy:
          groups.length > 0 ? Object.fromEntries(groups.map((group) => [group, PICKLE])) : null,
        node: PICKLE,
      };
    }
  }
  const state_schema = { name: "StateSchema", fields: {} };
  return { graph_name: "graph", version: "1.0", state_schema, nodes, edges, entry_set: true };
}

/** The code of a reference workflow, under the names that EvoFabric's dump implies. */
function evoFabricRegistry(graph) {
  const { shape, nodes, links } = planOf(graph);
  const functions = {};
  for (const { name, body, settings } of nodes) {
    functions[name] = body;
    for (const [group, merge] of Object.entries(settings.multiInputMergeStrategy ?? {}))
      functions[`${name}.${group}.merge`] = merge;
  }
  for (const { source, router } of links) if (router) functions[`${source}.router`] = router;
  return { states: { StateSchema: shape }, functions };
}

const DUMPS = {
  sequence: evoFabricDump("a>b b>c start>a"),
  branch: evoFabricDump("a>b a>c start>a"),
  "join-all": evoFabricDump("a>b a>c c>d b>d start>a", { d: [] }),
  "join-any": evoFabricDump("a>b a>c c>d b>d start>a d>end"),
  condition: evoFabricDump("a>b b?d|c start>a"),
  "self-loop": evoFabricDump("a>b b?b|c@b-self-loop start>a", { b: [] }),
  "merge-strategy": evoFabricDump("a>b a>c a>e a>f e>b2 f>c2 c>d b>d c2>d@v2 b2>d@v2 start>a", {
    d: ["all", "v2"],
  }),
  "state-filter": evoFabricDump("central?execution1|execution2 execution1>end start>central"),
};

describe.each(Object.entries(DUMPS))("the %s workflow", (name, dump) => {
  const load = () => import(`../../examples/reference/${name}.ts`);

  it("is the same after a dump and a load", async () => {
    const { graph, input } = await load();
    const loaded = throughText(graph);

    expect(loaded.describe()).toEqual(graph.describe());
    expect(await resultOf(loaded, input)).toBe(await resultOf(graph, input));
  });

  it("gives its result from EvoFabric's dump", async () => {
    const { graph, input } = await load();
    const loaded = loadGraph(JSON.stringify(dump, null, 4), evoFabricRegistry(graph));

    expect(await resultOf(loaded, input)).toBe(await resultOf(graph, input));
  });
});

describe("EvoFabric's dump", () => {
  it("has its filters looked up by their edge, and each missing name told with its path", async () => {
    const { graph, input } = await import("../../examples/reference/sequence.ts");
    const dump = evoFabricDump("a>b b>c start>a");
    dump.edges.b[0].state_filter = PICKLE;
    const { states, functions } = evoFabricRegistry(graph);
    const filter = (draft) => void (draft.messages = []);

    const loaded = loadGraph(dump, { states, functions: { ...functions, "b.c.filter": filter } });

    expect((await loaded.run(input)).messages).toHaveLength(1);
    const { c: _lacking, ...others } = functions;
    expect(defectsOf(dump, { states, functions: others })).toEqual([
      expect.stringContaining('$.nodes.c: the registry\'s functions have no "c".'),
      expect.stringContaining(
        '$.edges.b[0].state_filter: the registry\'s functions have no "b.c.filter".',
      ),
    ]);
  });
});

function graphOf({ nodes, links, dropsStalls }) {
  const asFilter = (filter) => (filter ? (draft) => filter([draft], "filtered") : undefined);
  const asRoute = ({ edge: { target }, sent, filter }) =>
    send(target, Object.assign({}, ...(sent ?? []).map(asDelta)), {
      stateFilter: asFilter(filter),
    });
  const builder = new GraphBuilder(EveryKind).setEntryPoint("n0");
  for (const [name, spec] of Object.entries(nodes)) {
    const { mode, emits, strategies } = spec;
    builder.addNode(name, (state, { stepId }) => from(deltasOf(spec, state, stepId)), {
      actionMode: mode,
      each: Boolean(emits),
      multiInputMergeStrategy: strategies.all && {
        all: (states) => strategies.all(states, "merged"),
      },
    });
  }
  for (const { source, group, isPlain, edges, routes, filter } of links) {
    const possibleTargets = edges.map(({ target }) => target);
    const router = (state) => routes(state).map(asRoute);
    if (isPlain)
      builder.addEdge(source, possibleTargets[0], { group, stateFilter: asFilter(filter) });
    else builder.addConditionEdge(source, router, { group, possibleTargets });
  }
  return builder.build({ onStall: dropsStalls ? "drop" : "error", maxTurns: 300 });
}

it("random graphs are the same after a dump and a load", () => {
  let finished = 0;
  const endOf = (graph) => {
    const { state, error } = inVirtualTime(graph);
    return error?.code ?? essence(state);
  };
  const property = fc.property(aStreamingBlueprint, (blueprint) => {
    const graph = graphOf(programOf(blueprint));
    const loaded = throughText(graph);
    const end = endOf(graph);
    expect(loaded.describe()).toEqual(graph.describe());
    expect(endOf(loaded)).toEqual(end);
    if (typeof end === "object") finished++;
  });
  fc.assert(property, search(200));
  expect(finished).toBeGreaterThan(50);
});
