import assert from "node:assert/strict";
import { checkCount, range } from "../expected.js";
import { duration, figure, printTable, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time } from "../harness/time.js";

const STEPS = 1000;
const MIDDLEWARES = 10;
const MOST_MICROSECONDS = 10;

export const workloads = ["pass-through"];

export async function measure(middlewares, seconds) {
  const graph = (await import("../engines/rxfabric.js")).loop(STEPS);
  let calls = 0;
  const use = range(middlewares).map(() => (_attempt, next) => {
    calls++;
    return next();
  });
  const task = {
    prepare: () => (calls = 0),
    run: () => graph.run({}, middlewares > 0 ? { use } : {}),
    check(state) {
      checkCount(state, STEPS);
      assert.equal(calls, middlewares * STEPS);
    },
  };
  return time(task, seconds);
}

export async function report({ engines, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const [bare, wrapped] = await inRounds([0, MIDDLEWARES], (middlewares) =>
    isolate(import.meta.url, "measure", middlewares, seconds),
  );
  const microseconds = ((wrapped.median - bare.median) * 1000) / STEPS;
  const row = {
    Workload: "pass-through",
    "With none": duration(bare),
    [`With ${MIDDLEWARES}`]: duration(wrapped),
    "Added to a step": verdict(`${figure(microseconds)} µs`, microseconds < MOST_MICROSECONDS),
  };
  const note =
    `A loop of ${figure(STEPS)} steps, under middlewares that count their calls and return ` +
    `\`next()\`. Target: under ${MOST_MICROSECONDS} µs a step.`;
  printTable("Middleware", note, [row]);
}
