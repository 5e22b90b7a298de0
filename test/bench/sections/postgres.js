import { checkCount, checkReplies, range } from "../expected.js";
import { duration, figure, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { time } from "../harness/time.js";

const WORKLOADS = {
  loop: { shape: "loop", steps: 200, check: checkCount },
  chat: { shape: "chat", steps: 200, check: checkReplies },
  "many-chats": { shape: "chat", steps: 20, check: checkReplies, runs: 500, leastSpeedup: 5 },
};

const CONTENDERS = [
  { name: "rxfabric", engine: "rxfabric" },
  { name: "langgraph, sync", engine: "langgraph", durability: "sync" },
  { name: "langgraph, async", engine: "langgraph", durability: "async" },
];

export const workloads = Object.keys(WORKLOADS);

export async function measure(url, { engine, durability }, workload, seconds) {
  const { shape, steps, check, runs = 1 } = WORKLOADS[workload];
  const { onPostgres } = await import(`../engines/${engine}-durable.js`);
  const { run, close } = await onPostgres(url, { shape, size: steps, durability });
  const task = {
    run: () => Promise.all(range(runs).map(() => run())),
    check: (states) => states.forEach((state) => check(state, steps)),
  };
  const { median, spread } = await time(task, seconds);
  await close();
  return { median: median / steps / runs, spread };
}

export async function report({ engines, workloads, seconds }) {
  const contenders = CONTENDERS.filter(({ engine }) => engines.includes(engine));
  if (contenders.length === 0) return;
  const { startPostgres } = await import("../harness/servers.js");
  const server = await startPostgres();
  const rows = [];
  try {
    for (const workload of workloads) {
      const { leastSpeedup } = WORKLOADS[workload];
      let ours;
      for (const contender of contenders) {
        if (leastSpeedup && contender.durability === "async") continue;
        const step = await isolate(
          import.meta.url,
          "measure",
          server.url,
          contender,
          workload,
          seconds,
        );
        const speedup = ours && step.median / ours.median;
        rows.push({
          Workload: workload,
          Engine: contender.name,
          "Per step": duration(step),
          "rxfabric against it":
            ours &&
            (leastSpeedup ? verdict(times(speedup), speedup >= leastSpeedup) : times(speedup)),
          "Steps a second": figure(1000 / step.median),
        });
        if (contender.engine === "rxfabric") ours = step;
      }
    }
  } finally {
    await server.stop();
  }
  const note =
    "One run of 200 steps, or 500 runs of 20 at once, on a local server with default settings. " +
    "rxfabric commits a step " +
    "before the next one starts, as langgraph's `sync` durability does. `async`, its default, " +
    "does not wait.";
  printTable("Postgres", note, rows);
}
