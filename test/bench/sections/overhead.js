import { checkCount, checkReplies, range } from "../expected.js";
import { duration, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time } from "../harness/time.js";

const WORKLOADS = {
  chain: { graph: "chain", size: 100, check: checkCount },
  loop: { graph: "loop", size: 1000, check: checkCount },
  chat: { graph: "chat", size: 1000, check: checkReplies },
  "fan-out": { graph: "fanOut", size: 1000, check: checkReplies },
  diamonds: { graph: "diamond", size: 5, check: checkReplies, runsAtOnce: 200 },
};

const LEAST_SPEEDUP = { langgraph: 50, "workflow-core": 3 };

export const workloads = Object.keys(WORKLOADS);

export async function taskOf(engineName, workload) {
  const { graph: shape, size, check, runsAtOnce = 1 } = WORKLOADS[workload];
  const engine = await import(`../engines/${engineName}.js`);
  const graph = engine[shape](size);
  const runs = range(runsAtOnce);
  return {
    run: () => Promise.all(runs.map(() => engine.run(graph))),
    check: (states) => states.forEach((state) => check(state, size)),
  };
}

export const measure = async (engineName, workload, seconds) =>
  time(await taskOf(engineName, workload), seconds);

function comparisons({ rxfabric, floor, ...peers }) {
  if (!rxfabric) return {};
  const cells = Object.entries(peers).map(([peer, { median }]) => {
    const speedup = median / rxfabric.median;
    return [`Against ${peer}`, verdict(times(speedup), speedup >= LEAST_SPEEDUP[peer])];
  });
  return {
    ...Object.fromEntries(cells),
    "Time over the floor's": floor && times(rxfabric.median / floor.median),
  };
}

export async function report({ engines: chosen, workloads, seconds }) {
  const engines = chosen.filter((engine) => engine !== "dbos");
  if (engines.length === 0) return;
  const rows = [];
  for (const workload of workloads) {
    const row = { Workload: workload };
    const measured = await inRounds(engines, (engine) =>
      isolate(import.meta.url, "measure", engine, workload, seconds),
    );
    const timings = Object.fromEntries(engines.map((engine, at) => [engine, measured[at]]));
    for (const engine of engines) row[engine] = duration(timings[engine]);
    rows.push({ ...row, ...comparisons(timings) });
  }
  const targets = Object.entries(LEAST_SPEEDUP).map(([peer, n]) => `${n} times as fast as ${peer}`);
  const note = `Medians, ± half the interquartile range. Targets: ${targets.join(", ")}.`;
  printTable("Overhead", note, rows);
}
