import { randomUUID } from "node:crypto";
import { Cluster, Redis } from "ioredis";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { memoryStore } from "rxfabric/durable";
import { describe, expect, it, onTestFinished } from "vitest";
import { feedOf } from "../../../src/durable/journal/feed.js";
import { chatOf, dictated, hi, opened, textOf, watching } from "../../durable/live/live-kit.js";
import { until, useServers } from "../fleet/fleet.js";
import { talker } from "../fleet/graphs.js";
import { useRedis } from "../fleet/redis.js";

const shows = (watcher, text) => until(() => expect(textOf(watcher.last)).toBe(text));

describe("a watcher in one process, of a worker in another", () => {
  const { servers, openFleet } = useServers();

  async function openChat() {
    const { store, queue, startWorker } = await openFleet();
    const runs = opened(talker(), store, { queue, pollInterval: 50 });
    const chat = runs.thread(randomUUID());

    /** Resolves when the worker has begun the reply. */
    async function speaker() {
      const worker = await startWorker({ isChat: true, isTalkative: true }).ready;
      await until(() => expect(worker.started).toHaveLength(1));
      return { ...worker, say: (...words) => words.forEach((word) => worker.child.send(word)) };
    }
    return { runs, chat, speaker, watcher: watching(chat.progress$), runId: await chat.send(hi) };
  }

  it("gets tokens one by one, loses a killed worker's, and ends with the right reply", async () => {
    const { runs, runId, speaker, watcher } = await openChat();
    const first = await speaker();
    first.say("one");
    await shows(watcher, "Hi|one");
    first.say(" two", " three");
    await shows(watcher, "Hi|one two three");
    const events = watching(runs.watch$(runId));
    await until(() => expect(events.values.filter(({ type }) => type === "delta")).toHaveLength(3));

    await first.kill();
    const heir = await speaker();
    await shows(watcher, "Hi");
    heir.say("1");
    await shows(watcher, "Hi|1");
    heir.say(" 2", " 3");
    await shows(watcher, "Hi|1 2 3");
    heir.say(".");
    await Promise.all([watcher.reaches("done"), events.ends()]);

    expect(watcher.texts.slice(watcher.texts.indexOf("Hi|one"))).toEqual(
      ["|one", "|one two", "|one two three", "", "|1", "|1 2", "|1 2 3"].map((text) => `Hi${text}`),
    );
    expect(watcher.last.state).toEqual((await runs.outcome(runId)).state);
    expect(events.values.map(({ type, delta }) => delta?.messages[0].text ?? type)).toEqual([
      ...["run-start", "node-start", "one", " two", " three"],
      ...["run-start", "node-start", "1", " 2", " 3", "node-end", "run-end"],
    ]);
    expect(await heir.close()).toEqual([0, null]);
  });

  it("sees the commits while Redis is down", async () => {
    const { runs, runId, speaker, watcher } = await openChat();
    const worker = await speaker();
    worker.say("one");
    await shows(watcher, "Hi|one");
    await servers.redis.restart({
      killed: true,
      async whileDown() {
        const late = watching(runs.watch$(runId));
        await until(() => expect(late.values).not.toEqual([]));
        worker.say(" two", " three", ".");
        await Promise.all([watcher.reaches("done"), late.ends()]);
        expect(watcher.texts.slice(-2)).toEqual(["Hi|one", "Hi|one two three"]);
        expect(late.last).toMatchObject({ status: "done", state: watcher.last.state });
      },
    });
  });
});

/** The worker has another object for the store, so that all news goes through Redis. */
function setUp(connection) {
  const [model, store] = [dictated(), memoryStore()];
  const graph = chatOf(model.node);
  const address = { queue: randomUUID(), connection };
  const queue = runQueue({ ...address, store });
  const own = { ...store };
  const worker = runWorker(graph, { ...address, store: own, onError: () => {} });
  onTestFinished(async () => {
    await Promise.all((await store.list({})).map(({ runId }) => queue.cancel(runId)));
    await Promise.all([worker.close(), queue.close()]);
  });
  const runs = opened(graph, store, { queue, pollInterval: 3_600_000 });
  return { model, runs, feed: feedOf(own) };
}

describe("news through Redis", () => {
  const redis = useRedis();
  const connection = () => ({ url: redis.server.url });

  it("reaches a late watcher as the text so far, and tells of commits without a poll", async () => {
    const { model, runs } = setUp(connection());
    const runId = await runs.submit(hi);
    await model.say("one\n", "two");
    model.contexts[0].emit(() => "no data");
    model.contexts[0].emit(new Date(7));
    const [watcher, events] = [watching(runs.progress$(runId)), watching(runs.watch$(runId))];
    await shows(watcher, "Hi|one\ntwo");
    await until(() => expect(events.last.chunk).toEqual(new Date(7)));
    await model.say(" three", " four");
    // Or the commit could overtake the tokens.
    await shows(watcher, "Hi|one\ntwo three four");
    await model.end();
    await Promise.all([watcher.ends(), events.ends()]);
    expect(watcher.texts.slice(-3)).toEqual([
      "Hi|one\ntwo",
      "Hi|one\ntwo three",
      "Hi|one\ntwo three four",
    ]);
    expect(events.values.filter(({ type }) => type === "chunk")).toHaveLength(1);
  });

  it("is published only while somebody watches", async () => {
    const { model, runs, feed } = setUp(connection());
    await redis.admin.config("RESETSTAT");
    const runId = await runs.submit(hi);
    await model.say(...Array(100).fill("."));
    expect(await redis.admin.info("commandstats")).not.toContain("publish");

    const watcher = watching(runs.progress$(runId));
    await shows(watcher, `Hi|${".".repeat(100)}`);
    expect(feed.runs.has(runId)).toBe(true);
    watcher.leave();
    await until(() => expect(feed.runs.has(runId)).toBe(false));
    expect(await redis.admin.pubsub("CHANNELS", `*${runId}`)).toEqual([]);
  });

  it("catches up with what was said while Redis was down", async () => {
    const { model, runs } = setUp(connection());
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await model.say("one");
    await shows(watcher, "Hi|one");
    await redis.server.restart({ whileDown: () => model.say(" two") });
    await shows(watcher, "Hi|one two");
    await model.say(" three");
    await shows(watcher, "Hi|one two three");
    expect(watcher.texts.slice(-3)).toEqual(["Hi|one", "Hi|one two", "Hi|one two three"]);
  });

  it("passes over what is not its own on its channels", async () => {
    const { model, runs } = setUp(connection());
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await model.say("one");
    await shows(watcher, "Hi|one");
    for (const channel of await redis.admin.pubsub("CHANNELS"))
      await redis.admin.publish(channel, "{");
    await model.say(" two");
    await shows(watcher, "Hi|one two");
  });

  it("goes through a lazy client of the user's", async () => {
    const client = new Redis(redis.server.url, { lazyConnect: true, maxRetriesPerRequest: null });
    onTestFinished(() => client.disconnect());
    const { model, runs } = setUp(client);
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await model.say("one");
    await shows(watcher, "Hi|one");
  });
});

describe("news through Redis Cluster", () => {
  const redis = useRedis({ isCluster: true });

  it("reaches a watcher", async () => {
    const { host, port } = redis.server;
    const cluster = new Cluster([{ host, port }], { redisOptions: { maxRetriesPerRequest: null } });
    onTestFinished(() => cluster.disconnect());
    const { model, runs } = setUp(cluster);
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await model.say("one");
    await shows(watcher, "Hi|one");
  });
});
