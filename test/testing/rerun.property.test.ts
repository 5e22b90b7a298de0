import fc from "fast-check";
import { from } from "rxjs";
import { GraphBuilder, send } from "rxfabric";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { decodeRecording, encodeRecording, record, rerun } from "rxfabric/testing";
import { expect, it } from "vitest";
import { aStreamingBlueprint, deltasOf, programOf } from "../engine/random-graphs.js";
import { EveryKind, anAction, asDelta, essence, search } from "../state/random-writes.js";

const perNode = (arbitrary) => fc.array(arbitrary, { minLength: 8, maxLength: 8 });

const aCase = fc.record({
  blueprint: aStreamingBlueprint,
  /** A node is left alone, is named and writes the same, or gets other actions. */
  changes: perNode(
    fc.oneof(
      { arbitrary: fc.constant(null), weight: 4 },
      fc.constant("same"),
      fc.array(anAction, { maxLength: 2 }),
    ),
  ),
  forms: perNode(fc.constantFrom("plain", "plain", "narrow", "narrow", "nested")),
  title: fc.constantFrom(undefined, undefined, undefined, "other"),
});

/** What a node with an `input` option sees. */
const narrow = ({ item, laps }) => ({ item, laps, log: [], stack: [], messages: [] });

/** Its nodes are functions of what they are given, and each call is noted in `calls`. */
function graphOf(blueprint, forms, calls) {
  const { nodes, links } = programOf(blueprint);
  const builder = new GraphBuilder(EveryKind).setEntryPoint("n0");
  Object.entries(nodes).forEach(([name, node], at) => {
    const each = !!node.emits;
    const isNested = forms[at] === "nested" && !each;
    const path = isNested ? `${name}/${name}` : name;
    const body = (state, ctx) => {
      calls.push({ path, given: JSON.stringify(essence(state)) });
      return from(deltasOf(node, state, ctx.id));
    };
    if (isNested) {
      const inner = new GraphBuilder(EveryKind).addNode(name, body).setEntryPoint(name).build();
      builder.addNode(name, inner, { actionMode: node.mode });
    } else {
      const input = forms[at] === "narrow" ? narrow : undefined;
      builder.addNode(name, body, { actionMode: node.mode, each, input });
    }
  });
  const asRoute = ({ edge: { target }, sent }) =>
    sent ? send(target, Object.assign({}, ...sent.map(asDelta))) : target;
  for (const { source, group, isPlain, edges, routes } of links) {
    const possibleTargets = edges.map(({ target }) => target);
    const router = (state) => routes(state).map(asRoute);
    if (isPlain) builder.addEdge(source, possibleTargets[0], { group });
    else builder.addConditionEdge(source, router, { group, possibleTargets });
  }
  return builder.build({ onStall: "drop", maxTurns: 80 });
}

/** The paths of the calls that no earlier call can stand for. */
function newCalls(before, after, changed) {
  const left = before.map((call) => JSON.stringify(call));
  const isNew = (call) => {
    const at = changed.includes(call.path.split("/")[0]) ? -1 : left.indexOf(JSON.stringify(call));
    if (at >= 0) left.splice(at, 1);
    return at < 0;
  };
  return after.filter(isNew).map(({ path }) => path);
}

async function compare({ blueprint, changes, forms, title }, recordingOf, met) {
  const nodes = blueprint.nodes.map((node, at) =>
    Array.isArray(changes[at]) ? { ...node, actions: changes[at] } : node,
  );
  const changed = nodes.flatMap((_, at) => (changes[at] ? [`n${at}`] : []));
  const [before, full, partial] = [[], [], []];
  const recording = await recordingOf(graphOf(blueprint, forms, before));
  const expected = await record(graphOf({ ...blueprint, nodes }, forms, full), {
    title: title ?? "",
  });
  fc.pre(recording?.status === "done" && expected.status === "done");

  const graph = graphOf({ ...blueprint, nodes }, forms, partial);
  const input = title && { title };
  const { state, ran, reused } = await rerun(graph, recording, { changed, input });
  expect(essence(state)).toEqual(essence(expected.state));
  expect(partial.map(({ path }) => path)).toEqual(ran);
  expect(ran.toSorted()).toEqual(newCalls(before, full, changed).toSorted());
  expect(ran.length + reused.length).toBe(full.length);
  if (ran.some((path) => !changed.includes(path)) && reused.length > 0) met.mixed++;
}

it("gives the state of a full run, and runs no step that it could have reused", async () => {
  const met = { mixed: 0 };
  const recordingOf = async (graph) =>
    decodeRecording(encodeRecording(await record(graph, { title: "" })));
  await fc.assert(
    fc.asyncProperty(aCase, (given) => compare(given, recordingOf, met)),
    { ...search(200), maxSkipsPerRun: 2, endOnFailure: true },
  );
  expect(met.mixed).toBeGreaterThan(30);
}, 120_000);

it("does so from a stored run", async () => {
  const recordingOf = async (graph) => {
    const store = memoryStore();
    const runs = durable(graph, { store });
    const outcome = await runs.start({ title: "" }).catch(() => undefined);
    await runs.close();
    return outcome && readRun(store, outcome.runId);
  };
  // The commits change the order of the steps, and with it what these joins pair.
  const inAnyOrder = ({ blueprint, ...rest }) => {
    const nodes = blueprint.nodes.map((node) => ({ ...node, mode: "settled" }));
    return { ...rest, blueprint: { ...blueprint, nodes, hasItemDiamond: false } };
  };
  await fc.assert(
    fc.asyncProperty(aCase.map(inAnyOrder), (given) => compare(given, recordingOf, { mixed: 0 })),
    { ...search(40), maxSkipsPerRun: 2, endOnFailure: true },
  );
}, 120_000);
