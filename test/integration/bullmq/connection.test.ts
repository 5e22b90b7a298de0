import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { createPostgresBackend, setDefaultBackendFactory } from "bullmq";
import { Cluster, Redis } from "ioredis";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { withoutRepeats } from "../../../src/durable/read/without-repeats.js";
import { localFleet, until, useRedis } from "../fleet/redis.js";
import { startPostgres } from "../servers.js";

describe("on one Redis", () => {
  const redis = useRedis();
  const connection = () => ({ url: redis.server.url });

  async function refusals() {
    const counts = (await redis.admin.info("errorstats")).matchAll(/(?:OOM|READONLY):count=(\d+)/g);
    return [...counts].reduce((sum, [, count]) => sum + Number(count), 0);
  }

  const setMemory = (bytes) => redis.admin.config("SET", "maxmemory", bytes);
  const TROUBLE = {
    full: [() => setMemory(1), () => setMemory(0), "OOM"],
    // A replica of itself never gets in sync, and so keeps its data.
    "read-only": [
      () => redis.admin.replicaof(redis.server.host, redis.server.port),
      () => redis.admin.replicaof("NO", "ONE"),
      "READONLY",
    ],
  };

  it.each([
    ["full", "new"],
    ["read-only", "new"],
    ["read-only", "idle"],
  ])(
    "that is %s, a worker that is %s backs off, says so once, and goes on",
    async (trouble, age) => {
      const [begin, end, word] = TROUBLE[trouble];
      const { work, submitMany, expectDone, errors } = localFleet(connection());
      const runIds = await submitMany(3);
      if (age === "idle") await (work(), expectDone(runIds));
      await redis.admin.config("RESETSTAT");
      await begin();
      onTestFinished(end);
      if (age === "new") work();

      await until(() => expect(errors.join()).toContain(word));
      await sleep(2000);
      expect(await refusals()).toBeLessThan(12);
      const messages = errors.map(({ message }) => message);
      expect(messages).toEqual([...new Set(messages)]);

      await end();
      await expectDone([...runIds, ...(await submitMany(1))]);
    },
  );

  it.each([
    ["options", (url) => ({ url, lazyConnect: true })],
    [
      "a client",
      (url) => {
        const client = new Redis(url, { lazyConnect: true, maxRetriesPerRequest: null });
        onTestFinished(() => {
          client.disconnect();
          expect(client.options.lazyConnect).toBe(true);
        });
        return client;
      },
    ],
  ])("lazyConnect in %s outlasts a first connect that fails", async (_, lazy) => {
    const { queue, work, expectDone } = localFleet(lazy(redis.server.url), { patience: 500 });
    let ready;
    await redis.server.restart({
      async whileDown() {
        ({ ready } = work({ connection: lazy(redis.server.url) }));
        await expect(queue.submit({})).rejects.toThrow(/ECONNREFUSED.*Nothing was stored/);
      },
    });
    await ready;
    await expectDone([await until(() => queue.submit({}))]);
  });

  it("a client whose first connect gave up tries again at its next call", async () => {
    const { queue, store } = localFleet({ ...connection(), retryStrategy: () => null });
    await redis.server.restart({
      whileDown: () => expect(queue.submit({})).rejects.toThrow(/Nothing was stored/),
    });
    expect(await store.get(await queue.submit({}))).toMatchObject({ status: "queued" });
  });

  it("an undefined option leaves BullMQ's default", async () => {
    const unset = (...names) => Object.fromEntries(names.map((name) => [name, undefined]));
    const { work, submitMany, expectDone, errors } = localFleet(connection(), {
      queueOptions: unset("prefix", "connection", "defaultJobOptions"),
    });
    const names = ["prefix", "lockDuration", "stalledInterval", "drainDelay", "autorun"];
    await work({ workerOptions: unset(...names) }).ready;
    await expectDone(await submitMany(1));
    expect(errors).toEqual([]);
  });
});

it("trouble is reported once for all jobs, and again after a minute without it", () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  const heard = [];
  const report = withoutRepeats(() => heard.push(Date.now() / 1000));
  for (const second of [0, 1, 50, 100, 160, 161]) {
    vi.setSystemTime(second * 1000);
    report(new Error(`could not renew lock for job ${randomUUID()}`));
  }
  expect(heard).toEqual([0, 160]);
});

describe("on Redis Cluster", () => {
  const redis = useRedis({ isCluster: true });

  it.each([
    ["plain", undefined, "bull:{plain}:plain"],
    ["plain", "ours", "ours:{plain}:plain"],
    ["}odd{}", undefined, "bull:{%7Dodd%7B%7D}:}odd{}"],
    ["{tagged}", undefined, "bull:{tagged}"],
    ["plain", "{ours}", "{ours}:plain"],
  ])("queue %s with prefix %s works, under %s", async (queue, prefix, keys) => {
    const cluster = new Cluster([{ host: redis.server.host, port: redis.server.port }]);
    onTestFinished(() => cluster.disconnect());
    const fleet = localFleet(cluster, { queue, queueOptions: { prefix } });
    const runIds = await fleet.submitMany(3);
    expect(await fleet.queue.requeue()).toBe(3);
    expect(await redis.admin.llen(`${keys}:wait`)).toBe(3);
    fleet.work({ workerOptions: { prefix } });
    await fleet.expectDone(runIds);
    expect(fleet.errors).toEqual([]);
  });

  it("a connection that does not know of the cluster is told what to do", async () => {
    const { queue } = localFleet({ url: redis.server.url });
    await expect(queue.submit({})).rejects.toThrow(/CROSSSLOT.*a prefix in braces/);
  });
});

it("a worker on BullMQ's Postgres backend checks for stalled jobs, and runs", async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  setDefaultBackendFactory(createPostgresBackend);
  onTestFinished(() => setDefaultBackendFactory());
  const fleet = localFleet({ connectionString: postgres.url, migrate: true });
  const [runId] = await fleet.submitMany(1);
  expect(await fleet.queue.requeue()).toBe(1);
  fleet.work({
    node: async (_, { interrupt }) => ({ value: await sleep(200).then(() => interrupt("Go on?")) }),
    workerOptions: { stalledInterval: 50 },
  });
  const [question] = (await fleet.queue.outcome(runId)).interrupts;
  await fleet.queue.resume(runId, { answers: { [question.id]: "yes" } });
  await fleet.expectDone([runId]);
  expect(fleet.errors).toEqual([]);
});
