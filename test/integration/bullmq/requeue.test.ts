import { setTimeout as sleep } from "node:timers/promises";
import { Queue } from "bullmq";
import { memoryStore } from "rxfabric/durable";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { localFleet, until, useRedis } from "../fleet/redis.js";

const redis = useRedis();
const YEAR = 365 * 86_400_000;
/** A worker with a lease under a second looks at the store that much more often. */
const QUICK_POLL = 300;

/** A fleet, with BullMQ's own view of its queue. */
function openFleet(options = {}) {
  const connection = { url: redis.server.url };
  const fleet = localFleet(connection, options);
  const bull = new Queue(fleet.name, { connection, ...options.queueOptions });
  onTestFinished(() => bull.close());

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

  return { ...fleet, bull, inLine, timers, lose };
}

/** Takes a job as a worker does, and never ends it. */
async function takeJobAndDie(bull, lockDuration) {
  const backend = bull.getBackend();
  backend.queue.opts.lockDuration = lockDuration;
  await backend.moveToActive("dead");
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
  it.each(subsetsOf(["wait", "job", "marker"]).map((kinds) => [kinds]))(
    "gets each waiting run done once: %j",
    async (kinds) => {
      const { queue, work, submitMany, expectDone, lose, errors } = openFleet();
      const runIds = await submitMany(20);
      await lose(...kinds, "meta", "id", "events");
      expect(await Promise.all([queue.requeue(), queue.requeue()])).toEqual([20, 20]);
      let calls = 0;
      // With no poll, which would mend what is left.
      work({ node: () => (calls++, sleep(30)), concurrency: 50, pollInterval: 3_600_000 });
      await expectDone(runIds);
      expect([calls, errors]).toEqual([20, []]);
    },
  );

  it.each(subsetsOf(["active", "job", "lock"]).map((kinds) => [kinds]))(
    "gets the run of a dead worker done: %j",
    async (kinds) => {
      const { queue, bull, work, submitMany, expectDone, lose } = openFleet();
      const runIds = await submitMany(1);
      await takeJobAndDie(bull, 200);
      await queue.requeue();
      await lose(...kinds);
      await queue.requeue();
      work({ lease: QUICK_POLL });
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
    work({ pollInterval: 3_600_000 });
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

  it("leaves a slow run with its worker", async () => {
    const { queue, work, submitMany, expectDone, lose } = openFleet();
    const held = heldNode();
    const runIds = await submitMany(1);
    for (let count = 0; count < 2; count++) work({ node: held.node, concurrency: 1 });
    onTestFinished(held.release);
    await until(() => expect(held.calls).toBe(1));
    await lose("active", "job", "lock");
    await queue.requeue();
    // The other worker has been through all that was in line.
    const probe = await queue.submit({});
    await until(() => expect(held.calls).toBe(2));
    held.release();
    await expectDone([...runIds, probe]);
    expect(held.calls).toBe(2);
  });
});

describe("with no requeue(), a worker", () => {
  it.each([[["wait"]], [["job"]], [["wait", "job", "marker", "meta"]]])(
    "finds the runs for which Redis has lost %j",
    async (kinds) => {
      const { work, submitMany, expectDone, lose } = openFleet();
      const runIds = await submitMany(20);
      await lose(...kinds);
      let calls = 0;
      work({ node: () => void calls++, lease: QUICK_POLL });
      await expectDone(runIds);
      expect(calls).toBe(20);
    },
  );

  it("restores a whole line at once, however little room it has", async () => {
    const { work, submitMany, inLine, lose } = openFleet();
    const held = heldNode();
    await submitMany(50);
    await lose("wait", "job");
    work({ node: held.node, concurrency: 1, lease: QUICK_POLL });
    onTestFinished(held.release);
    await until(async () => expect([held.calls, (await inLine()).length]).toEqual([1, 49]));
  });

  it("takes a run whose job another took, just before it died", async () => {
    const { bull, work, submitMany, expectDone } = openFleet();
    const runIds = await submitMany(1);
    await takeJobAndDie(bull, 3_600_000);
    work({ lease: QUICK_POLL });
    await expectDone(runIds);
  });

  it("takes no run if it cannot start", async () => {
    const { name, store, work } = openFleet();
    await store.create(
      { runId: "lost", token: "t", threadId: null, queue: name, status: "running" },
      ["a"],
    );
    const worker = work({ workerOptions: { stalledInterval: 0 } });
    await expect(worker.ready).rejects.toMatchObject({ code: "QUEUE_FAILED" });
    await worker.close();
    expect(await store.get("lost")).toMatchObject({ status: "running", fence: 0 });
  });

  it("leaves the runs of a paused queue alone", async () => {
    const store = memoryStore();
    const due = vi.fn(store.due);
    const { bull, work, submitMany, expectDone } = openFleet({ store: { ...store, due } });
    await bull.pause();
    const runIds = await submitMany(1);
    work({ lease: QUICK_POLL });
    await until(() => expect(due.mock.calls.length).toBeGreaterThan(4));
    expect((await store.get(runIds[0])).status).toBe("queued");
    await bull.resume();
    await expectDone(runIds);
  });

  it("gives back a job that it has not begun when it is closed", async () => {
    const store = memoryStore();
    const reached = heldNode();
    // The claim of the first job lasts, so the second waits for a claim of its own.
    const claim = (bid) => reached.node().then(() => store.claim(bid));
    const { bull, work, submitMany, inLine } = openFleet({ store: { ...store, claim } });
    const worker = work({ pollInterval: 3_600_000 });
    const first = await submitMany(1);
    await until(() => expect(reached.calls).toBe(1));
    const second = await submitMany(1);
    await until(async () => expect(await bull.getActiveCount()).toBe(2));
    const closed = worker.close();
    reached.release();
    await closed;
    expect(await inLine()).toEqual([...first, ...second].sort());
  });
});

describe("requeue()", () => {
  it("adds nothing to a sound queue, and does not search its line for each run", async () => {
    const { queue, submitMany, inLine } = openFleet();
    const runIds = await submitMany(600);
    await redis.admin.config("RESETSTAT");
    expect(await queue.requeue()).toBe(600);
    expect(await redis.admin.info("commandstats")).not.toContain("cmdstat_lpos");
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
    await fleet.lose("wait", "job");

    expect(await fleet.queue.requeue()).toBeGreaterThanOrEqual(520);
    const inLine = await fleet.inLine();
    const queued = (await store.list({ status: "queued" })).map(({ runId }) => runId);
    expect(queued.filter((runId) => !inLine.includes(runId))).toEqual([]);
    // The job of a deleted run stays, though another run takes its id.
    expect(inLine.length - new Set(inLine).size).toBe(call.includes("new run") ? 1 : 0);
  });

  it("restores timers and unread messages, and leaves a turn to wait", async () => {
    const { name, store, queue, inLine, timers } = openFleet();
    const at = Date.now() + YEAR;
    const create = (runId, more) =>
      store.create(
        { runId, token: runId, threadId: null, queue: name, status: "queued", ...more },
        ["a"],
      );
    async function pause(runId, commit, posts = 0) {
      await create(runId);
      const message = { token: runId, text: "a", expect: ["queued"], maxUnread: 9 };
      for (; posts > 0; posts--) await store.post(runId, message);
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
    expect(await timers()).toEqual([{ runId: "sleeps", at }]);
  });
});

describe("a timer's job", () => {
  /** A run that sleeps until `at`, with no worker left. */
  async function sleeper({ queue, work }, at) {
    const node = (_, ctx) => ctx.sleep(new Date(at));
    const worker = work({ node });
    const runId = await queue.submit({});
    await queue.outcome(runId);
    await worker.close();
    return { runId, node };
  }

  it("is added once for each run, however far off its time is", async () => {
    const fleet = openFleet();
    const wanted = [];
    for (const at of [Date.now() + YEAR, Date.now() + 30 * YEAR, Date.parse("9999-01-01")])
      wanted.push({ runId: (await sleeper(fleet, at)).runId, at });
    await fleet.queue.requeue();
    expect([await fleet.inLine(), await fleet.timers()]).toEqual([[], wanted]);
  });

  it.each(subsetsOf(["delayed", "job"]).map((kinds) => [kinds]))(
    "can be added again, and fires no sooner than its time, after the loss of %j",
    async (kinds) => {
      const fleet = openFleet();
      const at = Date.now() + 1000;
      const { runId, node } = await sleeper(fleet, at);
      await fleet.lose(...kinds);
      await fleet.queue.requeue();
      fleet.work({ node, pollInterval: 3_600_000 });
      await fleet.expectDone([runId]);
      expect((await fleet.store.get(runId)).updatedAt).toBeGreaterThanOrEqual(at);
    },
  );

  it("is added under the worker's prefix, on no connection that outlasts the worker", async () => {
    const prefix = "ours";
    const { queue, work, timers } = openFleet({ queueOptions: { prefix } });
    const at = Date.now() + YEAR;
    const runId = await queue.submit({});
    await timers();
    const connections = async () => (await redis.admin.client("LIST")).trim().split("\n").length;
    const before = await connections();
    const worker = work({ node: (_, ctx) => ctx.sleep(new Date(at)), workerOptions: { prefix } });
    await until(async () => expect(await timers()).toEqual([{ runId, at }]));
    await worker.close();
    await until(async () => expect(await connections()).toBeLessThanOrEqual(before));
  });
});
