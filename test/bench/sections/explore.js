import assert from "node:assert/strict";
import { importBuilt } from "../harness/build.js";
import { duration, printTable, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { summaryOf, time } from "../harness/time.js";

const STEPS = 20;
const MOST_MILLISECONDS = 1000;
const RUNS = 2000;
const BATCH = 100;
/** How much more a late run may cost than an early one. */
const MOST_GROWTH = 1.25;
/** Bytes. A search keeps a run's choices, and nothing else of it. */
const MOST_KEPT = 50_000;

export const workloads = ["all crashes", "many runs"];

/** `edgeTo` gives the node that comes before the one with this number. */
async function explorerOf(count, edgeTo) {
  const { GraphBuilder, START, defineState, sum } = await importBuilt("dist/index.js");
  const { explore } = await importBuilt("dist/testing.js");
  const builder = new GraphBuilder(defineState({ total: sum() }));
  for (let at = 0; at < count; at++)
    builder.addNode(`n${at}`, async () => ({ total: 1 })).addEdge(edgeTo(at) ?? START, `n${at}`);
  const graph = builder.build();
  return (options) => explore(graph, {}, options);
}

export async function allCrashes(seconds) {
  const explore = await explorerOf(STEPS, (at) => (at > 0 ? `n${at - 1}` : undefined));
  // Before and after the commit of each step, of the start and of the end.
  const expected = { runs: 1 + 2 * (STEPS + 2), complete: true, failures: [] };
  const run = async () => assert.deepEqual(await explore(), expected);
  const start = performance.now();
  await run();
  const first = performance.now() - start;
  return { first, later: await time({ run, check() {} }, seconds) };
}

/** Seven steps side by side have 5,040 orders, each of which is the same work. */
export async function manyRuns() {
  const explore = await explorerOf(7, () => undefined);
  await explore({ faults: ["order"], maxRuns: RUNS / 4 });
  const ends = [];
  const heaps = [];
  const check = () => {
    ends.push(performance.now());
    if (ends.length > 1 && ends.length < RUNS) return;
    globalThis.gc();
    heaps.push(process.memoryUsage().heapUsed);
  };
  await explore({ faults: ["order"], maxRuns: RUNS, check });
  const costs = [];
  for (let at = BATCH; at < RUNS; at += BATCH) costs.push((ends[at] - ends[at - BATCH]) / BATCH);
  const kept = (heaps[1] - heaps[0]) / RUNS;
  return { kept, early: summaryOf(costs.slice(0, 5)), late: summaryOf(costs.slice(-5)) };
}

export async function report({ engines, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const { first, later } = await isolate(import.meta.url, "allCrashes", seconds);
  printTable(
    "Exploring all crashes",
    `\`explore\` of ${STEPS} steps in a row. Target: under ${MOST_MILLISECONDS} ms.`,
    [
      {
        Workload: "all crashes",
        "First in a process": verdict(`${first.toFixed(0)} ms`, first < MOST_MILLISECONDS),
        Later: verdict(duration(later), later.median < MOST_MILLISECONDS),
      },
    ],
  );
  const { kept, early, late } = await isolate(import.meta.url, "manyRuns");
  printTable(
    "Exploring many runs",
    `The cost of one of ${RUNS} orders of seven steps. Target: it grows at most ${MOST_GROWTH} times.`,
    [
      {
        Workload: "many runs",
        "First 500": duration(early),
        "Last 500": verdict(duration(late), late.median <= MOST_GROWTH * early.median),
        "Heap kept for each": verdict(`${(kept / 1000).toFixed(1)} kB`, kept < MOST_KEPT),
      },
    ],
  );
}
