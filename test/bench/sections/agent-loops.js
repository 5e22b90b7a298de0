import assert from "node:assert/strict";
import { figure, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds } from "../harness/time.js";

/** The number of model calls, and whether each reply is a bare call. */
const LOOPS = {
  "agent-loop-24": [24, false],
  "agent-loop-240": [240, false],
  "agent-bare-loop-24": [24, true],
  "agent-bare-loop-240": [240, true],
};
const LONG_THREAD = "agent-long-thread";
const TURNS = 2000;

export const workloads = [...Object.keys(LOOPS), LONG_THREAD];

/** The compiler's threads count as CPU time, and they need some thousand model calls to finish. */
const WARM_UP_CALLS = 6000;
const WARM_UP_TURNS = 50;

/** The process's CPU time for one run, in milliseconds: the mean of as many as take `seconds` of it. */
async function cpuOf({ run, expected }, seconds) {
  const start = process.cpuUsage();
  let runs = 0;
  let ms = 0;
  while (ms < seconds * 1000) {
    assert.deepEqual(await run(), expected);
    runs++;
    const { user, system } = process.cpuUsage(start);
    ms = (user + system) / 1000;
  }
  return { median: ms / runs, spread: 0 };
}

export async function measure(workload, seconds) {
  const engine = await import("../engines/rxfabric-loops.js");
  const tasks = await (LOOPS[workload] ? engine.loops(...LOOPS[workload]) : engine.turns(TURNS));
  const warmUps = LOOPS[workload] ? WARM_UP_CALLS / LOOPS[workload][0] : WARM_UP_TURNS;
  for (let lap = 0; lap < warmUps; lap++) for (const { run } of tasks) await run();
  return inRounds(tasks, (task) => cpuOf(task, seconds));
}

const cpu = ({ median, spread }) => `${figure(median)} ms ±${Math.round(spread * 100)}%`;

export async function report({ engines, workloads: chosen, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const workload of chosen) {
    const [ours, sdk] = await isolate(import.meta.url, "measure", workload, seconds);
    const ratio = ours.median / sdk.median;
    const cells = {
      agent: cpu(ours),
      streamText: cpu(sdk),
      Ratio: verdict(times(ratio), ratio < 1),
    };
    rows.push({ Workload: workload, ...cells });
  }
  const note =
    "CPU time on a mock model. A loop is one turn of so many model calls, all but the last with one " +
    `tool call, after ten tokens or bare. The long thread is one more turn after ${figure(TURNS)}: for the agent a durable one, ` +
    "in memory, its own call of the SDK included. Target: below 1.";
  printTable("An agent's long loops", note, rows);
}
