import { checkCount, checkReplies } from "../expected.js";
import { duration, printTable, times } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { time } from "../harness/time.js";

const STEPS = 200;
const CHECKS = { loop: checkCount, chat: checkReplies };

const CONTENDERS = [
  { name: "rxfabric", engine: "rxfabric" },
  { name: "langgraph, sync", engine: "langgraph", durability: "sync" },
  { name: "langgraph, async", engine: "langgraph", durability: "async" },
];

export const workloads = Object.keys(CHECKS);

export async function measure(url, { engine, durability }, shape, seconds) {
  const { onPostgres } = await import(`../engines/${engine}-durable.js`);
  const { run, close } = await onPostgres(url, { shape, size: STEPS, durability });
  const check = (state) => CHECKS[shape](state, STEPS);
  const { median, spread } = await time({ run, check }, seconds);
  await close();
  return { median: median / STEPS, spread };
}

export async function report({ engines, workloads, seconds }) {
  const contenders = CONTENDERS.filter(({ engine }) => engines.includes(engine));
  if (contenders.length === 0) return;
  const { startPostgres } = await import("../harness/servers.js");
  const server = await startPostgres();
  const rows = [];
  try {
    for (const shape of workloads) {
      let ours;
      for (const contender of contenders) {
        const step = await isolate(
          import.meta.url,
          "measure",
          server.url,
          contender,
          shape,
          seconds,
        );
        rows.push({
          Workload: shape,
          Engine: contender.name,
          "Per step": duration(step),
          "rxfabric against it": ours && times(step.median / ours.median),
        });
        if (contender.engine === "rxfabric") ours = step;
      }
    }
  } finally {
    await server.stop();
  }
  const note =
    `Runs of ${STEPS} steps, on a local server with default settings. rxfabric commits a step ` +
    "before the next one starts, as langgraph's `sync` durability does. `async`, its default, " +
    "does not wait.";
  printTable("Postgres", note, rows);
}
