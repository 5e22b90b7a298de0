import { setTimeout as sleep } from "node:timers/promises";
import { Queue } from "bullmq";
import { memoryStore } from "rxfabric/durable";
import { describe, expect, it, onTestFinished } from "vitest";
import { Jobs } from "../../src/bullmq/jobs.js";
import { localFleet, until, useRedis } from "./fleet/redis.js";

const redis = useRedis();
const YEAR = 365 * 86_400_000;

/** A fleet, with BullMQ's own view of its queue. */
function openFleet(options = {}) {
  const connection = { url: redis.server.url };
  const fleet = localFleet(connection, options);
  const bull = new Queue(fleet.name, { connection, ...options.queueOptions });
  const jobs = new Jobs({ ...fleet.address, ...options }, 10_000);
  onTestFinished(async () => void (await Promise.all([bull.close(), jobs.close()])));

  const inLine = async () => (await bull.getWaiting()).map(({ data }) => data.runId).sort();
  const timers = async () =>
    (await bull.getDelayed())
      .map(({ data, timestamp, delay }) => ({ runId: data.runId, at: timestamp + delay }))
      .sort((a, b) => a.at - b.at);

  /** Deletes the queue's keys of these kinds. */
  async function lose(...kinds) {
    const kindOf = (key) => key.split(":")[2].replace(/^[\da-f-]{36}$/, "job");
    const keys = await redis.admin.keys(`bull:${fleet.name}:*`);
    const lost = keys.filter((key) => kinds.includes(key.endsWith(":lock") ? "lock" : kindOf(key)));
    if (lost.length > 0) await redis.admin.del(lost);
  }

  return { ...fleet, bull, jobs, inLine, timers, lose };
}

const subsetsOf = (items) =>
  items.reduce((sets, item) => sets.flatMap((set) => [set, [...set, item]]), [[]]);

/** A node that counts its calls, and ends when it is let go. */
function heldNode() {
  const held = { calls: 0 };
  const released = new Promise((resolve) => (held.release = () => resolve()));
  return Object.assign(held, { node: () => (held.calls++, released) });
}

describe("after Redis has lost some keys, one requeue()", () => {
  it.each(subsetsOf(["wait", "job", "de", "marker"]).map((kinds) => [kinds]))(
    "gets each waiting run done once: %j",
    async (kinds) => {
      const { queue, work, submitMany, expectDone, lose, errors } = openFleet();
      const runIds = await submitMany(20);
      await lose(...kinds, "meta", "id", "events");
      expect(await Promise.all([queue.requeue(), queue.requeue()])).toEqual([20, 20]);
      let calls = 0;
      work({ node: () => (calls++, sleep(30)), concurrency: 50 });
      await expectDone(runIds);
      expect([calls, errors]).toEqual([20, []]);
    },
  );

  it.each(subsetsOf(["active", "job", "de", "dn", "lock"]).map((kinds) => [kinds]))(
    "gets the run of a dead worker done: %j",
    async (kinds) => {
      const { queue, bull, work, submitMany, expectDone, lose } = openFleet();
      const runIds = await submitMany(1);
      // Takes the job as a worker does, and never ends it.
      const backend = bull.getBackend();
      backend.queue.opts.lockDuration = 200;
      await backend.moveToActive("dead");
      await queue.requeue();
      await lose(...kinds);
      await queue.requeue();
      work({ workerOptions: { stalledInterval: 50 } });
      await expectDone(runIds);
    },
  );

  it("replaces a job that BullMQ has written to since it lost its data", async () => {
    const { name, queue, bull, work, submitMany, expectDone, lose } = openFleet();
    const runIds = await submitMany(1);
    const [{ id }] = await bull.getWaiting();
    await lose("job");
    // As the check for stalled jobs does.
    await redis.admin.hincrby(`bull:${name}:${id}`, "stc", 1);
    await queue.requeue();
    work();
    await expectDone(runIds);
  });

  it("leaves no remains of the jobs that it replaces", async () => {
    const { name, queue, submitMany, lose } = openFleet();
    await submitMany(5);
    const countKeys = async () => (await redis.admin.keys(`bull:${name}:*`)).length;
    const before = await countKeys();
    await lose("wait");
    await queue.requeue();
    expect(await countKeys()).toBe(before);
  });

  it("makes no two jobs take a slow run from each other", async () => {
    const { queue, bull, work, submitMany, expectDone, lose } = openFleet();
    const held = heldNode();
    const runIds = await submitMany(1);
    // With room for two, the run's own worker might take the second job, and only wait.
    const options = { node: held.node, pollInterval: 20, concurrency: 1 };
    for (let count = 0; count < 2; count++) work(options);
    onTestFinished(held.release);
    await until(() => expect(held.calls).toBe(1));
    await lose("de");
    await queue.requeue();
    await until(async () => {
      expect(held.calls).toBeGreaterThan(1);
      expect(await bull.getJobCountByTypes("active", "waiting", "delayed")).toBe(1);
    });
    held.release();
    await expectDone(runIds);
    expect(held.calls).toBe(2);
  });
});

describe("requeue()", () => {
  it("adds nothing to a sound queue, and does not search its line for each run", async () => {
    const { queue, submitMany, inLine } = openFleet();
    const runIds = await submitMany(600);
    await redis.admin.config("RESETSTAT");
    expect(await queue.requeue()).toBe(600);
    const searches = /cmdstat_lpos:calls=(\d+)/.exec(await redis.admin.info("commandstats"));
    // BullMQ itself looks once among the active jobs.
    expect(Number(searches[1])).toBe(600);
    expect(await inLine()).toEqual(runIds.sort());
  });

  const BESIDE = {
    "a delete of its cursor's run": ({ store }, page) => store.delete(page.at(-1)),
    "a delete of a whole page": ({ store }, page) => Promise.all(page.map(store.delete)),
    "a new run under its cursor's id": async ({ store, queue }, page) => {
      await store.delete(page.at(-1));
      await queue.submit({}, { runId: page.at(-1) });
    },
    cancels: ({ queue }, page) => Promise.all(page.map(queue.cancel)),
    submits: ({ submitMany }) => submitMany(10),
    "another requeue()": ({ queue }) => queue.requeue(),
    "close()": ({ queue }) => void queue.close(),
  };

  it.each(Object.keys(BESIDE))("gives each run one job beside %s", async (call) => {
    const store = memoryStore();
    let meddle = BESIDE[call];
    async function list(filter) {
      const page = await store.list(filter);
      if (page.length === 0) return page;
      const once = meddle;
      meddle = undefined;
      await once?.(
        fleet,
        page.map(({ runId }) => runId),
      );
      return page;
    }
    const fleet = openFleet({ store: { ...store, list } });
    await fleet.submitMany(520);
    await fleet.lose("wait", "job", "de");

    expect(await fleet.queue.requeue()).toBeGreaterThanOrEqual(520);
    const inLine = await fleet.inLine();
    const queued = (await store.list({ status: "queued" })).map(({ runId }) => runId);
    expect(queued.filter((runId) => !inLine.includes(runId))).toEqual([]);
    expect(new Set(inLine).size).toBe(inLine.length);
  });

  it("restores timers and unread messages, and leaves a turn to wait", async () => {
    const { name, store, queue, inLine, timers } = openFleet();
    const at = Date.now() + YEAR;
    const create = (runId, more) =>
      store.create({ runId, token: "t", threadId: null, queue: name, status: "queued", ...more }, [
        "a",
      ]);
    async function pause(runId, commit, posts = 0) {
      await create(runId);
      for (; posts > 0; posts--) await store.post(runId, { token: "t", text: "a", maxUnread: 9 });
      await store.append(runId, { expect: 1, entries: ["b"], status: "paused", ...commit });
    }
    await pause("asks", {});
    await pause("sleeps", { wakeAt: at });
    await pause("overslept", { wakeAt: 1 });
    await pause("unread", { wakeAt: at + 1, inbox: { seen: 1, taken: 1 } }, 2);
    await pause("read", { inbox: { seen: 2, taken: 0 } }, 2);
    await create("holder", { threadId: "chat" });
    await create("next", { threadId: "chat", maxWaitingTurns: 1 });

    expect([await queue.requeue(), await queue.requeue()]).toEqual([2, 2]);
    expect(await inLine()).toEqual(["holder", "overslept", "unread"]);
    expect(await timers()).toEqual([
      { runId: "sleeps", at },
      { runId: "unread", at: at + 1 },
    ]);
  });
});

describe("a timer's job", () => {
  it("is added once for each time, beside the run's ordinary job", async () => {
    const { jobs, inLine, timers } = openFleet();
    const wanted = [
      { runId: "a", at: Date.now() + YEAR },
      { runId: "b", at: Date.now() + 30 * YEAR },
      { runId: "a", at: new Date("9999-01-01").getTime() },
    ];
    await jobs.add([{ runId: "a" }, ...wanted, { runId: "b" }]);
    await jobs.add([...wanted, ...wanted]);
    expect([await inLine(), await timers()]).toEqual([["a", "b"], wanted]);
  });

  it.each(subsetsOf(["delayed", "job", "de"]).map((kinds) => [kinds]))(
    "can be added again, and fires no sooner than its time, after the loss of %j",
    async (kinds) => {
      const { jobs, store, work, submitMany, expectDone, lose } = openFleet();
      const [runId] = await submitMany(1);
      await lose("wait", "job", "de");
      const at = Date.now() + 300.5;
      await jobs.add([{ runId, at }]);
      await lose(...kinds);
      await jobs.add([{ runId, at }]);
      work();
      await expectDone([runId]);
      expect((await store.get(runId)).updatedAt).toBeGreaterThan(at);
    },
  );

  it("takes no run from its worker, and goes on under the worker's prefix", async () => {
    const prefix = "ours";
    const { name, jobs, work, submitMany, expectDone } = openFleet({ queueOptions: { prefix } });
    const held = heldNode();
    const options = { node: held.node, workerOptions: { prefix } };
    for (let count = 0; count < 2; count++) work(options);
    onTestFinished(held.release);
    const [runId] = await submitMany(1);
    await until(() => expect(held.calls).toBe(1));
    await jobs.add([{ runId, at: Date.now() + 200 }]);
    // The job that is to follow the active one.
    await until(async () => expect(await redis.admin.exists(`ours:${name}:dn:${runId}`)).toBe(1));
    held.release();
    await expectDone([runId]);
    expect(held.calls).toBe(1);
  });

  it("leaves no connection open once its worker has closed", async () => {
    const { jobs, work, submitMany, expectDone, lose } = openFleet();
    const [runId] = await submitMany(1);
    await lose("wait", "job", "de");
    await jobs.add([{ runId, at: Date.now() + 100 }]);
    const connections = async () => (await redis.admin.client("LIST")).trim().split("\n").length;
    const before = await connections();
    const worker = work();
    await expectDone([runId]);
    await worker.close();
    await until(async () => expect(await connections()).toBeLessThanOrEqual(before));
  });
});
