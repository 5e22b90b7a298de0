import { REPOSITORY } from "../harness/build.js";
import { duration, figure, printTable, times, verdict } from "../harness/format.js";
import { LINEAR_FROM } from "../harness/growth.js";
import { isolateOn } from "../harness/isolate.js";
import { inRounds } from "../harness/time.js";
import * as overhead from "./overhead.js";
import * as scaling from "./scaling.js";

const MOST_SLOWDOWN = 1.2;

const section = (name) => new URL(`./${name}.js`, import.meta.url).href;

/** Each `call` names a measuring function of another section, and its arguments. */
const CASES = [
  ...overhead.workloads.map((workload) => ({
    workload,
    what: "as under Overhead",
    call: [section("overhead"), "measure", "rxfabric", workload],
  })),
  ...Object.entries(scaling.WORKLOADS).flatMap(([workload, { size, unit }]) =>
    [size, size * 10].map((size) => ({
      workload,
      what: `${figure(size)} ${unit}`,
      call: [section("scaling"), "measure", workload, size],
    })),
  ),
  {
    workload: "durable-chat",
    what: "in memory",
    call: [section("durable"), "measureChatInMemory"],
  },
  {
    workload: "durable-chat",
    what: "on SQLite",
    call: [section("durable"), "measureChat", { engine: "rxfabric" }],
  },
  ...["replay-loop", "replay-chat"].map((workload) => ({
    workload,
    what: `${figure(LINEAR_FROM)} steps`,
    call: [section("durable"), "measureOwnReplay", workload, LINEAR_FROM],
  })),
];

export const workloads = [...new Set(CASES.map(({ workload }) => workload))];

export async function report({ engines, workloads, seconds, baseline }) {
  if (!baseline || !engines.includes("rxfabric")) return;
  const rows = [];
  for (const { workload, what, call } of CASES) {
    if (!workloads.includes(workload)) continue;
    const [before, now] = await inRounds([baseline.checkout, REPOSITORY], (checkout) =>
      isolateOn(checkout, ...call, seconds),
    );
    const ratio = now.median / before.median;
    rows.push({
      Workload: workload,
      Case: what,
      Baseline: duration(before),
      "This build": duration(now),
      "Time over the baseline's": verdict(times(ratio), ratio <= MOST_SLOWDOWN),
    });
  }
  const note = "The two builds take turns. Target: at most a fifth slower.";
  printTable(`Against ${baseline.name}`, note, rows);
}
