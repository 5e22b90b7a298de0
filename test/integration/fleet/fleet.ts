import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { runQueue } from "rxfabric/bullmq";
import { durable } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { afterAll, beforeAll, expect, onTestFinished, vi } from "vitest";
import { root } from "../../project/samples.js";
import { bundleIn } from "../bundle.js";
import { startPostgres, startRedis } from "../servers.js";
import { LOG, graph, totalOf } from "./graphs.js";

export const until = (check) => vi.waitFor(check, { timeout: 120_000, interval: 20 });

/**
 * Starts the two servers for a test file. Gives them, and a way to open a queue of one's own.
 * `program` is what the file's processes run.
 */
export function useServers(program = "worker.ts") {
  const servers = { postgres: undefined, redis: undefined, folder: undefined };

  beforeAll(async () => {
    mkdirSync(join(root, ".tmp"), { recursive: true });
    servers.folder = mkdtempSync(join(root, ".tmp/fleet-"));
    await bundleIn(servers.folder, join(import.meta.dirname, program));
    servers.postgres = await startPostgres();
    servers.redis = await startRedis();
  });

  afterAll(async () => {
    await Promise.all([servers.postgres?.stop(), servers.redis?.stop()]);
    rmSync(servers.folder, { recursive: true });
  });

  return { servers, openFleet: (options?) => openFleet(servers, options) };
}

async function openFleet({ postgres, redis, folder }, { onSqlite = false, ...queueOptions } = {}) {
  const location = onSqlite ? join(folder, `${randomUUID()}.db`) : postgres.url;
  const store = await (onSqlite ? sqliteStore : postgresStore)(location);
  const address = { queue: randomUUID(), connection: { url: redis.url } };
  const queue = runQueue({ ...address, store, ...queueOptions });
  const runs = durable(graph, { store });
  const workers = [];
  let isOver = false;

  onTestFinished(async () => {
    isOver = true;
    await Promise.all(workers.map((worker) => worker.kill()));
    await queue.close();
    await store.close();
  });

  /** With `isReplaced`, another takes its place whenever it dies. */
  function startWorker({ isReplaced = false, ...options } = {}) {
    const name = `worker ${workers.length + 1}`;
    const settings = JSON.stringify({ ...address, location, name, ...options });
    const child = fork(join(folder, "main.mjs"), [settings], { execArgv: [] });
    const exited = once(child, "exit");
    const started = [];
    const ready = new Promise((resolve) =>
      child.on("message", (news) => (news.isReady ? resolve(worker) : started.push(news))),
    );
    const end = (signal) => (child.kill(signal), exited);
    const worker = {
      name,
      child,
      ready,
      started,
      kill: () => end("SIGKILL"),
      close: () => end("SIGTERM"),
    };
    workers.push(worker);
    if (isReplaced) void exited.then(() => isOver || startWorker({ isReplaced, ...options }));
    return worker;
  }

  /** A hundred at a time, since on a busy machine more would wait too long for a connection. */
  async function submitMany(count, wait) {
    const runIds = [];
    while (runIds.length < count) {
      const length = Math.min(100, count - runIds.length);
      const submit = (_, at) => queue.submit({ seed: runIds.length + at, wait });
      runIds.push(...(await Promise.all(Array.from({ length }, submit))));
    }
    return runIds;
  }

  const countOf = async (status) => (await store.list({ queue: address.queue, status })).length;

  /** The right state, from a journal that holds each step once. */
  async function expectDone(runId, seed) {
    const { status, state } = await queue.outcome(runId);
    expect([status, state.log, state.total]).toEqual(["done", LOG, totalOf(seed)]);
    const history = await runs.history(runId);
    expect(history.map(({ node }) => node)).toEqual(["start", ...LOG]);
    expect(new Set(history.map(({ stepId }) => stepId)).size).toBe(LOG.length + 1);
    return state;
  }

  return { address, store, queue, runs, workers, startWorker, submitMany, countOf, expectDone };
}
