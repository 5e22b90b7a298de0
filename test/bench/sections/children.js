import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { durable } from "../../../dist/durable.js";
import { postgresStore } from "../../../dist/postgres.js";
import { sqliteStore } from "../../../dist/sqlite.js";
import { child, parents } from "../engines/rxfabric-children.js";
import { range } from "../expected.js";
import { figure, printTable, times } from "../harness/format.js";

const WARM_UP = 300;
const [FEW, MANY] = [1000, 10_000];
const FLEET = { size: MANY, wait: 1000, concurrency: 50 };

export const workloads = [...Object.keys(parents), "children on workers"];

/** Milliseconds from the parent's submission to its end. */
async function timeParent(store, graph, input) {
  const runs = durable(graph, { store });
  runs.work();
  const start = performance.now();
  const runId = await runs.submit(input);
  for (let status; (status = (await store.get(runId)).status) !== "done"; await sleep(10))
    assert.notEqual(status, "failed");
  const elapsed = performance.now() - start;
  assert.equal((await runs.outcome(runId)).state.count, input.size);
  await runs.close();
  return elapsed;
}

async function growthOf(name) {
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-bench-"));
  const store = await sqliteStore(join(folder, "runs.db"));
  const children = durable(child, { store });
  children.work();
  try {
    await timeParent(store, parents[name], { size: WARM_UP });
    const few = await timeParent(store, parents[name], { size: FEW });
    const many = await timeParent(store, parents[name], { size: MANY });
    return {
      Workload: name,
      [figure(FEW)]: `${figure(few)} ms`,
      [figure(MANY)]: `${figure(many)} ms`,
      Growth: times(many / few),
    };
  } finally {
    await children.close();
    await store.close();
    rmSync(folder, { recursive: true });
  }
}

async function onWorkers(url, count) {
  const { size, wait, concurrency } = FLEET;
  const schema = `workers_${count}`;
  const store = await postgresStore(url, { schema });
  const program = new URL("../engines/rxfabric-child-worker.js", import.meta.url);
  const settings = JSON.stringify({ url, schema, concurrency });
  const workers = range(count).map(() => fork(program, [settings]));
  try {
    await Promise.all(workers.map((worker) => once(worker, "message")));
    return await timeParent(store, parents["children in one node"], { size, wait });
  } finally {
    await Promise.all(workers.map((worker) => worker.kill() && once(worker, "exit")));
    await store.close();
  }
}

async function reportWorkers() {
  const { startPostgres } = await import("../harness/servers.js");
  const server = await startPostgres();
  try {
    const one = await onWorkers(server.url, 1);
    const four = await onWorkers(server.url, 4);
    const note =
      `A parent of ${figure(FLEET.size)} children that wait ${FLEET.wait} ms, on Postgres. Each worker is ` +
      `a process that holds ${FLEET.concurrency} runs at once. All share the machine.`;
    printTable("Children on workers", note, [
      { "One worker": `${figure(one)} ms`, Four: `${figure(four)} ms`, Faster: times(one / four) },
    ]);
  } finally {
    await server.stop();
  }
}

export async function report({ engines, workloads }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const name of workloads.filter((name) => name in parents)) rows.push(await growthOf(name));
  printTable("Children", "A parent and its children in one process, on SQLite.", rows);
  if (workloads.includes("children on workers")) await reportWorkers();
}
