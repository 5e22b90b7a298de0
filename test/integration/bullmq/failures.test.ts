import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { describe, expect, it, vi } from "vitest";
import { until, useServers } from "../fleet/fleet.js";

const { servers, openFleet } = useServers();

const isAlive = ({ child }) => child.exitCode === null && child.signalCode === null;

describe("when workers die", () => {
  it("1,000 runs on three workers, killed and replaced throughout, all end right", async () => {
    const { startWorker, submitMany, countOf, expectDone, workers } = await openFleet();
    const runIds = await submitMany(1000, 20);
    for (let count = 0; count < 3; count++) startWorker({ concurrency: 20, isReplaced: true });

    // Paced by progress, so that the kills are spread over the work on any machine.
    for (let done = 40; done < 1000; done += 60) {
      await until(async () => expect(await countOf("done")).toBeGreaterThanOrEqual(done));
      await workers.find(isAlive).kill();
    }

    let moved = 0;
    for (const [seed, runId] of runIds.entries()) {
      if (new Set((await expectDone(runId, seed)).workers).size > 1) moved++;
    }
    expect(workers.length).toBe(3 + 16);
    expect(moved).toBeGreaterThan(50);
  }, 600_000);

  it("a frozen worker whose run has moved commits nothing more", async () => {
    const { startWorker, queue, store, runs, expectDone } = await openFleet();
    const frozen = await startWorker({ isTalkative: true, pollInterval: 600_000 }).ready;
    const runId = await queue.submit({ seed: 3, wait: 500 });
    await until(() => expect(frozen.started.map(({ node }) => node)).toContain("work"));
    frozen.child.kill("SIGSTOP");
    const heir = await startWorker({ isTalkative: true }).ready;
    await until(() => expect(heir.started).not.toEqual([]));
    const ownSteps = (await runs.get(runId)).state.workers.filter((name) => name === frozen.name);
    const startedBefore = frozen.started.length;

    frozen.child.kill("SIGCONT");
    const { workers } = await expectDone(runId, 3);
    const { length } = await store.get(runId);
    expect(await frozen.close()).toEqual([0, null]);

    expect(workers.filter((name) => name === frozen.name)).toEqual(ownSteps);
    expect(frozen.started.slice(startedBefore).filter(({ node }) => node !== "work")).toEqual([]);
    expect((await store.get(runId)).length).toBe(length);
  });

  it("a run that always kills its worker fails, and takes no other run with it", async () => {
    const { startWorker, queue, runs, expectDone, workers } = await openFleet();
    const killer = await queue.submit({ wait: 0, trouble: "die" });
    // Their steps outlast each worker that they share with it.
    const bystanders = await Promise.all([1, 2].map((seed) => queue.submit({ seed, wait: 1500 })));
    startWorker({ isReplaced: true });

    const error = await queue.outcome(killer).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "WORKER_LOST", node: "risk", runId: killer });
    expect(error.message).toContain('5 times in a row, at "risk"');
    expect((await runs.get(killer)).state.log).toHaveLength(10);
    await expectDone(bystanders[0], 1);
    await expectDone(bystanders[1], 2);
    expect(workers.length).toBe(5 + 1);
  });
});

describe("when a server restarts under load", () => {
  /** Submits until `trouble` is over. Gives the runs that were accepted. */
  async function underLoad({ startWorker, queue, countOf }, trouble) {
    await Promise.all([1, 2].map(() => startWorker({ concurrency: 20 }).ready));
    const accepted = new Map();
    const submits = [];
    let isOver = false;
    const load = (async () => {
      for (let seed = 0; !isOver; seed++, await sleep(40)) {
        const accept = (runId) => accepted.set(runId, seed);
        const refuse = ({ code }) => expect(["STORE_FAILED", "QUEUE_FAILED"]).toContain(code);
        submits.push(queue.submit({ seed, wait: 100 }).then(accept, refuse));
      }
    })();
    await until(async () => expect(await countOf("done")).toBeGreaterThan(5));
    expect(await countOf("running")).toBeGreaterThan(0);
    await trouble().finally(() => (isOver = true));
    await Promise.all([load, ...submits]);
    return accepted;
  }

  const whileDown = () => sleep(1000);

  it.each([
    ["redis", false],
    ["redis", true],
    ["postgres", false],
    ["postgres", true],
  ])("no accepted run is lost: %s, killed: %s", async (server, killed) => {
    const fleet = await openFleet();
    const accepted = await underLoad(fleet, () => servers[server].restart({ killed, whileDown }));
    for (const [runId, seed] of accepted) await fleet.expectDone(runId, seed);
    expect(fleet.workers.every(isAlive)).toBe(true);
  });

  it("runs that Redis forgot are found in the store, with no call", async () => {
    const { startWorker, submitMany, queue, countOf, expectDone } = await openFleet();
    const runIds = await submitMany(520, 0);
    const first = startWorker();
    await until(async () => expect(await countOf("done")).toBeGreaterThan(0));
    await first.kill();
    await servers.redis.restart({ killed: true, keepData: false });
    await startWorker({ concurrency: 30 }).ready;

    for (const [seed, runId] of runIds.entries()) await expectDone(runId, seed);
    expect(await queue.requeue()).toBe(0);
  });

  it("a submit that Redis cannot take says so, and keeps the run", async () => {
    const { startWorker, queue, store, expectDone } = await openFleet({ patience: 300 });
    await queue.submit({});
    let error;
    await servers.redis.restart({
      whileDown: async () => (error = await queue.submit({ seed: 2 }).catch((thrown) => thrown)),
    });
    expect(error).toMatchObject({
      code: "QUEUE_FAILED",
      message: expect.stringMatching(/has kept the run/),
    });
    expect((await store.get(error.runId)).status).toBe("queued");
    await until(() => queue.submit({ seed: 2 }, { runId: error.runId }));
    startWorker();
    await expectDone(error.runId, 2);
  });

  it("a client that has never reached Redis stores nothing", async () => {
    const { queue, countOf } = await openFleet({ patience: 300 });
    await servers.redis.restart({
      async whileDown() {
        await expect(queue.submit({})).rejects.toThrow(/ECONNREFUSED.*Nothing was stored/);
        await queue.close();
      },
    });
    expect(await countOf("queued")).toBe(0);
  });

  it("a worker closes while Redis is connected but silent, and its process ends", async () => {
    const { startWorker } = await openFleet();
    const worker = await startWorker().ready;
    const redis = new Redis(servers.redis.url);
    await redis.call("CLIENT", "PAUSE", "600000", "ALL");
    redis.disconnect();
    try {
      void worker.close();
      await vi.waitFor(() => expect(worker.child.exitCode).toBe(0), { timeout: 60_000 });
    } finally {
      await servers.redis.restart({ killed: true });
    }
  });

  it("a worker closes while Redis is down, and its process ends", async () => {
    const { startWorker, queue, store, expectDone } = await openFleet();
    // So that BullMQ's watchdog is reconnecting by the time of the close.
    const workerOptions = { drainDelay: 1 };
    const worker = await startWorker({ isTalkative: true, workerOptions }).ready;
    const runId = await queue.submit({ seed: 4, wait: 400 });
    await until(() => expect(worker.started).not.toEqual([]));
    await servers.redis.restart({
      whileDown: async () => expect(await worker.close()).toEqual([0, null]),
    });
    expect((await store.get(runId)).status).toBe("queued");
    startWorker();
    await expectDone(runId, 4);
  });
});
