import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { runQueue } from "../../../dist/bullmq.js";
import { postgresStore } from "../../../dist/postgres.js";
import { range } from "../expected.js";
import { figure, printTable, times } from "../harness/format.js";

const FLEETS = [1, 2, 4];
const NODES = 5;
const WAIT = 50;
const CONCURRENCY = 10;
const CEILING = (CONCURRENCY * 1000) / (NODES * WAIT);

export const workloads = ["workers"];

/** The rate in the middle of a backlog, which leaves out the warm-up and the tail. */
async function measure(servers, size, seconds) {
  const store = await postgresStore(servers.postgres.url);
  const address = { queue: randomUUID(), connection: { url: servers.redis.url } };
  const queue = runQueue({ ...address, store });
  const count = Math.ceil(size * CEILING * seconds * 10);
  const runIds = [];
  while (runIds.length < count) runIds.push(await queue.submit({}));

  const settings = { ...address, concurrency: CONCURRENCY, url: servers.postgres.url, NODES, WAIT };
  const program = new URL("../engines/rxfabric-worker.js", import.meta.url);
  const workers = range(size).map(() => fork(program, [JSON.stringify(settings)]));
  try {
    await queue.outcome(runIds.at(-1));
    for (const runId of runIds) assert.equal((await queue.outcome(runId)).state.count, NODES);
  } finally {
    await Promise.all(workers.map((worker) => worker.kill() && once(worker, "exit")));
  }

  const records = await store.list({ queue: address.queue });
  const ends = records.map(({ updatedAt }) => updatedAt).sort((a, b) => a - b);
  await queue.close();
  await store.close();
  const [from, to] = [0.3, 0.9].map((share) => Math.floor(count * share));
  return ((to - from) * 1000) / (ends[to] - ends[from]);
}

export async function report({ engines, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const { startPostgres, startRedis } = await import("../harness/servers.js");
  const servers = { postgres: await startPostgres(), redis: await startRedis() };
  const rates = [];
  try {
    for (const size of FLEETS) rates.push(await measure(servers, size, seconds));
  } finally {
    await Promise.all([servers.postgres.stop(), servers.redis.stop()]);
  }
  const rows = FLEETS.map((size, at) => ({
    Workers: String(size),
    "Runs per second": figure(rates[at]),
    "Against one worker": times(rates[at] / rates[0]),
    "With no overhead": figure(size * CEILING),
  }));
  const note =
    `Runs of ${NODES} nodes that wait ${WAIT} ms. Each worker is a process that holds ` +
    `${CONCURRENCY} runs at once. Postgres and Redis share the machine with them.`;
  printTable("Workers", note, rows);
}
