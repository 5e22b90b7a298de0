import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { durable } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { describe, expect, it, onTestFinished } from "vitest";
import { answering } from "../../durable/kit.js";
import { until, useServers } from "../fleet/fleet.js";
import { logOf, ordersOf } from "../fleet/order-graphs.js";

const { servers } = useServers("order-worker.ts");

/** A new store, a client that executes nothing, and a way to start the processes that do. */
async function deployment({ onPostgres, onQueue }) {
  const id = `s${randomUUID().slice(0, 8)}`;
  const notes = join(servers.folder, `${id}.txt`);
  writeFileSync(notes, "");
  const schema = onPostgres ? id : undefined;
  const location = onPostgres ? servers.postgres.url : join(servers.folder, `${id}.db`);
  const store = await (onPostgres ? postgresStore(location, { schema }) : sqliteStore(location));
  const address = onQueue ? { queue: id, connection: { url: servers.redis.url } } : {};
  const client = onQueue
    ? runQueue({ ...address, store })
    : durable(ordersOf(1, notes), { store, background: false });
  const ends = [];
  onTestFinished(async () => {
    await Promise.all(ends.map((end) => end("SIGKILL")));
    await client.close();
    await store.close();
  });

  /** Gives the function that ends the process. */
  async function launch(versions, more = {}) {
    const settings = JSON.stringify({ ...address, location, schema, notes, versions, ...more });
    const child = fork(join(servers.folder, "main.mjs"), [settings], { execArgv: [] });
    const exited = once(child, "exit");
    const end = (signal) => (child.kill(signal), exited);
    ends.push(end);
    await once(child, "message");
    return end;
  }

  async function answer(runId) {
    const given = answering(await client.outcome(runId));
    await (onQueue ? client.resume(runId, given) : client.answer(runId, given.answers));
  }

  const allDone = () =>
    until(async () => {
      const all = await store.list({});
      expect(all.filter(({ status }) => !["done", "failed"].includes(status))).toEqual([]);
    });
  const noted = () => readFileSync(notes, "utf8").trim().split("\n");
  return { store, client, launch, answer, allDone, noted, notes };
}

/** Of these runs, the order in which they began, and the most that were between their first step and their last. */
function overlapOf(lines, runIds) {
  const entered = new Set();
  const inside = new Set();
  let most = 0;
  for (const [step, , runId] of lines.map((line) => line.split(" "))) {
    if (!runIds.includes(runId)) continue;
    if (step === "leave") inside.delete(runId);
    else if (!entered.has(runId)) inside.add(runId);
    entered.add(runId);
    most = Math.max(most, inside.size);
  }
  return { order: [...entered], most };
}

describe.each([
  ["SQLite", { onPostgres: false, onQueue: false }],
  ["Postgres", { onPostgres: true, onQueue: false }],
  ["BullMQ", { onPostgres: true, onQueue: true }],
])("on %s", (_, kind) => {
  it("three processes that are killed at random keep each lock's count, and tick once", async () => {
    const { store, client, launch, allDone, noted } = await deployment(kind);
    const counts = { one: 1, two: 2, five: 5 };
    const lines = { one: [], two: [], five: [] };
    const workers = await Promise.all([1, 2, 3].map(() => launch([1])));
    const schedules = ["a", "b", "c"];
    for (const name of schedules) await client.schedule(name, { cron: "* * * * * *" });

    const kills = fc.tuple(fc.nat(2), fc.nat(300));
    for (const [victim, delay] of fc.sample(kills, { seed: 26, numRuns: 10 })) {
      for (const [key, count] of Object.entries(counts)) {
        for (let more = 0; more < 3 * count; more++)
          lines[key].push(await client.submit({}, { lock: { key, count } }));
      }
      await sleep(delay);
      await workers[victim]("SIGKILL");
      workers[victim] = await launch([1]);
    }
    for (const name of schedules) await client.unschedule(name);
    await allDone();

    expect(await store.list({ status: "failed" })).toEqual([]);
    for (const [key, count] of Object.entries(counts)) {
      const { order, most } = overlapOf(noted(), lines[key]);
      expect(most).toBeLessThanOrEqual(count);
      expect(most > 1).toBe(count > 1);
      expect(count === 1 ? order : order.sort()).toEqual(
        count === 1 ? lines[key] : lines[key].sort(),
      );
    }
    for (const schedule of schedules) {
      const made = await store.list({ metadata: { schedule } });
      const ticks = made.map(({ metadata }) => metadata.tick);
      expect(ticks.length).toBeGreaterThan(1);
      expect(ticks).toEqual([...new Set(ticks)].sort());
      expect(
        overlapOf(
          noted(),
          made.map(({ runId }) => runId),
        ).most,
      ).toBe(1);
    }
  });

  it("a rolling deploy fails no run, and changes no run's version", async () => {
    const { store, client, launch, answer, allDone, notes } = await deployment(kind);
    const seen = new Map();
    const questions = [];
    async function submitEachKind() {
      for (const waits of ["paused", "paused", "paused", "asleep", "running"]) {
        const runId = await client.submit({ waits });
        await until(async () => expect((await store.get(runId)).version).toBeDefined());
        seen.set(runId, (await store.get(runId)).version);
        if (waits === "paused") questions.push(runId);
      }
    }

    const old = await Promise.all([launch([1]), launch([1])]);
    await submitEachKind();
    const queue = (await store.list({}))[0].queue ?? undefined;
    const check = (previous) => durable(ordersOf(2, notes), { store, previous }).check({ queue });
    expect((await check([])).map(({ runId }) => runId)).toEqual(expect.arrayContaining(questions));
    expect(await check([ordersOf(1, notes)])).toEqual([]);
    for (const end of old) {
      await launch([2, 1]);
      await submitEachKind();
      await answer(questions.shift());
      await end("SIGTERM");
    }
    await submitEachKind();
    // A process that is rolled back gets jobs and wake-ups of a version that it lacks.
    await launch([1]);
    for (const runId of questions) await answer(runId);
    await allDone();

    expect(new Set(seen.values())).toEqual(new Set(["1", "2"]));
    for (const [runId, version] of seen) {
      expect(await store.get(runId)).toMatchObject({ status: "done", version });
      expect((await client.outcome(runId)).state.log).toEqual(logOf(version));
    }
  });

  it("a process that works deletes old runs, and a resumed run queues again", async () => {
    const { store, client, launch } = await deployment(kind);
    await launch([1], { retain: { done: 0 } });
    await client.cancel(await client.submit({ waits: "asleep" }, { runId: "a", lock: "k" }));
    await client.outcome(await client.submit({ waits: "paused" }, { runId: "b", lock: "k" }));
    client.resume("a").catch(() => {});
    await until(async () => expect((await store.get("a")).awaitsLock).toBe(true));
    await client.cancel("b");
    await until(async () => expect(await store.list({})).toMatchObject([{ runId: "b" }]));
  });
});

it("a queue's old run finds the one worker with its version, though the store passes no word", async () => {
  const { store, client, launch, answer, allDone } = await deployment({ onQueue: true });
  await launch([1]);
  const runIds = await Promise.all(
    Array.from({ length: 30 }, () => client.submit({ waits: "paused" })),
  );
  for (const runId of runIds) await client.outcome(runId);
  await Promise.all([launch([2]), launch([2])]);
  for (const runId of runIds) await answer(runId);
  await allDone();
  expect(await store.list({})).toMatchObject(runIds.map(() => ({ status: "done", version: "1" })));
});

it("a lock passes from one queue to another, whose old runs a durable() that works deletes", async () => {
  const { store, client, launch, answer, notes } = await deployment({ onQueue: true });
  await launch([1]);
  const fleet = { queue: randomUUID(), connection: { url: servers.redis.url }, store };
  const worker = runWorker(ordersOf(2, notes), fleet);
  const queue = runQueue(fleet);
  const runs = durable(ordersOf(2, notes), { store, queue, retain: { done: 0 } });
  onTestFinished(async () => {
    await Promise.all([runs.close(), worker.close()]);
    await queue.close();
  });
  await client.submit({ waits: "paused" }, { runId: "a", lock: "k" });
  await runs.submit({}, { runId: "b", lock: "k" });
  expect((await store.get("b")).awaitsLock).toBe(true);
  await answer("a");
  await until(async () => expect((await store.get("b")).status).toBe("done"));
  runs.work();
  await until(async () => expect(await store.list({})).toMatchObject([{ runId: "a" }]));
});
