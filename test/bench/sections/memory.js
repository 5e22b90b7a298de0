import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { checkCount, checkReplies, range } from "../expected.js";
import { bytes, figure, printTable, verdict } from "../harness/format.js";
import { liveHeap } from "../harness/heap.js";
import { isolate } from "../harness/isolate.js";

const LAPS = 1_000_000;
const WAITING_RUNS = 10_000;
/** Long enough to start all runs and weigh them. */
const SLEEP_MS = 15_000;

/** Read inside the node: once a run has ended, whatever it piled up is garbage. */
async function growthOfLoop(engine, { sibling }) {
  const readings = [];
  const onLap = (lap) => (lap === 1 || lap === LAPS) && readings.push(liveHeap());
  checkCount(
    await engine.run(engine.tallyLoop(LAPS, onLap, { sibling })),
    LAPS + (sibling ? 1 : 0),
  );
  const [first, last] = readings;
  return last - first;
}

/** Each of `sides` steps awaits `wait(ctx, released)`. That promise resolves after the weighing, and answers any question. */
async function sizeOfWaitingRun(engine, sides, wait) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  let waiting = 0;
  const graph = engine.waitingDiamond(sides, async (ctx) => {
    waiting++;
    await wait(ctx, released);
    waiting--;
  });
  const options = { onInterrupt: () => released };

  const before = liveHeap();
  const runs = Promise.all(range(WAITING_RUNS).map(() => graph.run({}, options)));
  await setImmediate();
  const during = liveHeap();
  assert.equal(waiting, sides * WAITING_RUNS, "A wait has ended before the weighing.");
  release();
  for (const state of await runs) checkReplies(state, 5);
  return (during - before) / WAITING_RUNS;
}

const WORKLOADS = {
  "long-loop": {
    what: `growth from the first to the last of ${figure(LAPS)} steps`,
    limit: 10e6,
    weigh: (engine) => growthOfLoop(engine, { sibling: false }),
  },
  "long-loop-with-sibling": {
    what: "the same, while a sibling branch waits at a join",
    limit: 10e6,
    weigh: (engine) => growthOfLoop(engine, { sibling: true }),
  },
  "waiting-runs": {
    what: `each of ${figure(WAITING_RUNS)} five-node runs, with three steps waiting`,
    limit: 20e3,
    weigh: (engine) => sizeOfWaitingRun(engine, 3, (_ctx, released) => released),
  },
  "asking-runs": {
    what: "the same, with one step at a question and two branches at the join",
    limit: 20e3,
    weigh: (engine) => sizeOfWaitingRun(engine, 1, (ctx) => ctx.interrupt("Go on?")),
  },
  "sleeping-runs": {
    what: "the same, with that step at a sleep",
    limit: 20e3,
    weigh: (engine) => sizeOfWaitingRun(engine, 1, (ctx) => ctx.sleep(SLEEP_MS)),
  },
};

export const workloads = Object.keys(WORKLOADS);

export const measure = async (workload) =>
  WORKLOADS[workload].weigh(await import("../engines/rxfabric.js"));

export async function report({ engines, workloads }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const name of workloads) {
    const { what, limit } = WORKLOADS[name];
    const size = await isolate(import.meta.url, "measure", name);
    const Heap = verdict(bytes(size), size < limit);
    rows.push({ Workload: name, Measure: what, Target: `under ${bytes(limit)}`, Heap });
  }
  printTable("Memory", "The heap after a full garbage collection.", rows);
}
