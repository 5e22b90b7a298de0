import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import { Redis } from "ioredis";
import { GraphBuilder, defineState } from "rxfabric";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { memoryStore } from "rxfabric/durable";
import { afterAll, beforeAll, expect, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { startRedis } from "../servers.js";

export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

/** Starts Redis for the tests around it. `admin` is a connection to look and meddle through. */
export function useRedis({ isCluster = false } = {}) {
  const redis = { server: undefined, admin: undefined };
  beforeAll(async () => {
    redis.server = await startRedis(isCluster ? await clusterSettings() : {});
    redis.admin = new Redis(redis.server.url, { maxRetriesPerRequest: null }).on("error", () => {});
    if (!isCluster) return;
    await redis.admin.cluster("ADDSLOTS", ...Array(16_384).keys());
    await until(async () => expect(await redis.admin.cluster("INFO")).toContain("state:ok"));
  });
  afterAll(async () => {
    redis.admin?.disconnect();
    await redis.server?.stop();
  });
  return redis;
}

/** One node that serves every slot. Its bus's default port, 10,000 higher, may not exist. */
async function clusterSettings() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { address, port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return { "cluster-enabled": "yes", "cluster-announce-ip": address, "cluster-port": `${port}` };
}

/** A queue of one's own, with its store and its workers in this process. */
export function localFleet(
  connection,
  { queue: name = randomUUID(), store = memoryStore(), ...options } = {},
) {
  const address = { queue: name, connection, store };
  const queue = runQueue({ ...address, ...options });
  onTestFinished(() => queue.close());
  const errors = [];

  function work({ node = () => {}, ...workerOptions } = {}) {
    const graph = new GraphBuilder(defineState({ value: z.unknown() }))
      .addNode("only", node)
      .setEntryPoint("only")
      .build();
    const onError = (error) => errors.push(error);
    const worker = runWorker(graph, { ...address, onError, ...workerOptions });
    onTestFinished(() => worker.close());
    return worker;
  }

  const submitMany = (count) => Promise.all(Array.from({ length: count }, () => queue.submit({})));

  const expectDone = (runIds) =>
    until(async () => {
      const records = await Promise.all(runIds.map((runId) => store.get(runId)));
      expect(records.filter(({ status }) => status !== "done").length).toBe(0);
    });

  return { name, address, store, queue, errors, work, submitMany, expectDone };
}
