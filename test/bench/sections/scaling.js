import assert from "node:assert/strict";
import { lastValueFrom } from "rxjs";
import { checkCount, checkReplies } from "../expected.js";
import { printTable } from "../harness/format.js";
import { GROWTH_NOTE, growthRow } from "../harness/growth.js";
import { isolate } from "../harness/isolate.js";
import { time } from "../harness/time.js";

const TOKEN = "word ";

const loop = {
  size: 10_000,
  unit: "laps",
  make: (engine, size) => engine.loop(size),
  check: checkCount,
};
const fanOut = {
  size: 1000,
  unit: "sends",
  make: (engine, size) => engine.fanOut(size),
  check: checkReplies,
};
const diamondLoop = {
  size: 1000,
  unit: "laps",
  make: (engine, size) => engine.diamondLoop(size),
  check: (state, size) => checkCount(state, 5 * size),
};
const tokens = {
  size: 2000,
  unit: "tokens",
  make: (engine, size) => engine.tokens(size, TOKEN),
  check: ({ messages }, size) => assert.equal(messages[0].content, TOKEN.repeat(size)),
};
const build = {
  size: 1000,
  unit: "nodes",
  make: (engine, size) => engine.unbuiltChain(size),
  run: (builder) => builder.build(),
  check: async (graph, size) => checkCount(await graph.run({}), size),
};

const watch = (graph) => lastValueFrom(graph.states$({}));

const WORKLOADS = {
  loop,
  "fan-out": fanOut,
  "wider-fan-out": { ...fanOut, size: 10_000, remark: "a control" },
  "watched-fan-out": { ...fanOut, run: watch, remark: "with copies" },
  "copying-fan-out": {
    ...fanOut,
    make: (engine, size) => engine.copyingFanOut(size),
    remark: "with copies",
  },
  "diamond-loop": diamondLoop,
  tokens,
  "watched-tokens": { ...tokens, run: watch },
  build,
  "longer-build": { ...build, size: 10_000, remark: "a control" },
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
  const controls =
    "wider-fan-out and longer-build start where the work has outgrown the processor's cache.";
  printTable("Scaling", `${GROWTH_NOTE} ${watched} ${controls}`, rows);
}
