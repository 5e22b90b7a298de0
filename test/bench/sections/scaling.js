import assert from "node:assert/strict";
import { lastValueFrom } from "rxjs";
import { checkCount, checkReplies } from "../expected.js";
import { printTable } from "../harness/format.js";
import { GROWTH_NOTE, LINEAR_FROM, growthRow } from "../harness/growth.js";
import { isolate } from "../harness/isolate.js";
import { time } from "../harness/time.js";

const TOKEN = "word ";

const loop = {
  size: LINEAR_FROM,
  unit: "laps",
  make: (engine, size) => engine.loop(size),
  check: checkCount,
};
const fanOut = {
  size: LINEAR_FROM,
  unit: "sends",
  make: (engine, size) => engine.fanOut(size),
  check: checkReplies,
};
const diamondLoop = {
  size: LINEAR_FROM,
  unit: "laps",
  make: (engine, size) => engine.diamondLoop(size),
  check: (state, size) => checkCount(state, 5 * size),
};
const tokens = {
  size: LINEAR_FROM,
  unit: "tokens",
  make: (engine, size) => engine.tokens(size, TOKEN),
  check: ({ messages }, size) => assert.equal(messages[0].content, TOKEN.repeat(size)),
};
const build = {
  size: LINEAR_FROM,
  unit: "nodes",
  make: (engine, size) => engine.unbuiltChain(size),
  run: (builder) => builder.build(),
  check: async (graph, size) => checkCount(await graph.run({}), size),
};

const watch = (graph) => lastValueFrom(graph.states$({}));

/** Each of its states is a copy of a longer list, so its time grows with the square of its size. */
const quadraticFanOut = { ...fanOut, size: 1000, remark: "with copies" };

export const WORKLOADS = {
  loop,
  "fan-out": fanOut,
  "watched-fan-out": { ...quadraticFanOut, run: watch },
  "copying-fan-out": { ...quadraticFanOut, make: (engine, size) => engine.copyingFanOut(size) },
  "diamond-loop": diamondLoop,
  tokens,
  "watched-tokens": { ...tokens, run: watch },
  build,
};

export const workloads = Object.keys(WORKLOADS);

export async function measure(workload, size, seconds) {
  const engine = await import("../engines/rxfabric.js");
  const { make, run = engine.run, check } = WORKLOADS[workload];
  const subject = make(engine, size);
  return time({ run: () => run(subject), check: (result) => check(result, size) }, seconds);
}

export async function report({ engines, workloads, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const name of workloads) {
    const timeOf = (size) => isolate(import.meta.url, "measure", name, size, seconds);
    rows.push(await growthRow(name, WORKLOADS[name], timeOf));
  }
  const watched =
    "A watched run has a `states$` subscriber that keeps only the last value. Each state of " +
    "watched-fan-out needs its own frozen list. copying-fan-out is its control: nobody watches, " +
    "and the nodes make the same copies.";
  printTable("Scaling", `${GROWTH_NOTE} ${watched}`, rows);
}
