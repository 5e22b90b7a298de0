import fc from "fast-check";
import { concat, concatMap, from, map, of, range, timer } from "rxjs";
import { expect, test } from "vitest";
import { GraphBuilder, send } from "rxfabric";
import { EveryKind, asDelta, essence, search } from "../state/random-writes.js";
import { inVirtualTime } from "./helpers.js";
import { runInLockStep } from "./lock-step.js";
import { aBlueprint, aStreamingBlueprint, deltasOf, programOf } from "./random-graphs.js";

/** Runs a program in the library. Each delta and each router takes the next delay; 0 is at once. */
function run({ nodes, links, dropsStalls }, delays, idleDeltas) {
  let ticks = 0;
  let ids = 0;
  const later = (value) => {
    const delay = delays[ticks++ % delays.length];
    return delay === 0 ? of(value) : timer(delay).pipe(map(() => value));
  };
  const asFilter = (filter) => (filter ? (draft) => filter([draft], `f${ids++}`) : undefined);
  const asRoute = ({ edge: { target }, sent, filter }) => {
    const stateFilter = asFilter(filter);
    if (sent) return send(target, Object.assign({}, ...sent.map(asDelta)), { stateFilter });
    return stateFilter ? [target, stateFilter] : target;
  };

  const steps = [];
  const builder = new GraphBuilder(EveryKind).setEntryPoint("n0");
  for (const [name, spec] of Object.entries(nodes)) {
    const { mode, emits, strategies } = spec;
    const node = (state, { stepId }) => {
      steps.push(JSON.stringify([name, essence(state)]));
      const deltas = [...deltasOf(spec, state, stepId), undefined];
      const idle$ = range(0, emits ? 0 : idleDeltas).pipe(map(() => ({ laps: 0 })));
      return concat(from(deltas).pipe(concatMap(later)), idle$);
    };
    const strategy = strategies.all && { all: (states) => strategies.all(states, `s${ids++}`) };
    builder.addNode(name, node, {
      actionMode: mode,
      each: Boolean(emits),
      multiInputMergeStrategy: strategy,
    });
  }
  for (const { source, group, isPlain, edges, routes, filter } of links) {
    const possibleTargets = edges.map(({ target }) => target);
    const router = (state) => later(routes(state).map(asRoute));
    if (isPlain)
      builder.addEdge(source, possibleTargets[0], { group, stateFilter: asFilter(filter) });
    else builder.addConditionEdge(source, router, { group, possibleTargets });
  }
  return { steps, ...inVirtualTime(builder.build({ onStall: dropsStalls ? "drop" : "error" })) };
}

const someDelays = fc.array(fc.constantFrom(0, 0, 1, 2, 3, 7, 40), {
  minLength: 1,
  maxLength: 23,
  size: "max",
});

/** Gives the features that the compared runs met. */
function compare(runs, idleDeltas, blueprints = aBlueprint) {
  const met = new Set();
  const property = fc.property(blueprints, someDelays, (blueprint, delays) => {
    const program = programOf(blueprint);
    const expected = runInLockStep(program);
    fc.pre(expected !== undefined);
    const { steps, state, error } = run(program, delays, idleDeltas);
    if (expected.state) expect(error ?? essence(state)).toEqual(essence(expected.state));
    else expect(error?.code).toBe("STALLED_JOIN");
    expect(steps.sort()).toEqual(expected.steps.sort());
    for (const feature of expected.met) met.add(feature);
  });
  fc.assert(property, search(runs));
  return [...met];
}

const FEATURES = [
  "all",
  "settled",
  "filter",
  "strategy",
  "loop",
  "items at all",
  "items at settled",
];

test("random graphs under random timings agree with a lock-step model, at every step", () => {
  expect(compare(1000, 0)).toEqual(
    expect.arrayContaining([...FEATURES, "latest", "stall", "drop"]),
  );
});

test("they still agree when each step writes enough to set off compaction", () => {
  expect(compare(200, 200)).toEqual(expect.arrayContaining(FEATURES));
});

test("they agree when some nodes have each, with and without compaction", () => {
  const streams = [
    "stream",
    "empty stream",
    "stream in a stream",
    "stream at all",
    "stream at settled",
  ];
  expect(compare(600, 0, aStreamingBlueprint)).toEqual(
    expect.arrayContaining([...FEATURES, ...streams]),
  );
  expect(compare(100, 200, aStreamingBlueprint)).toContain("stream at settled");
});
