import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { tap } from "rxjs";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { memoryStore } from "rxfabric/durable";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { deskOn, isEventually, reply, said, slowReply, textsOf } from "../../durable/desk-kit.js";
import { answering, asks, held } from "../../durable/kit.js";
import { startRedis } from "../servers.js";

let redis;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis?.stop());

function fleetOf(edges, nodes) {
  const desk = deskOn(memoryStore(), edges, nodes);
  const fleet = {
    queue: randomUUID(),
    connection: { url: redis.url },
    store: desk.store,
    pollInterval: 10,
  };
  const queue = runQueue(fleet);
  onTestFinished(() => queue.close());
  function startWorker(options = {}) {
    const worker = runWorker(desk.graph, { ...fleet, context: "worker", onError() {}, ...options });
    onTestFinished(() => worker.close());
    return worker;
  }
  return { ...desk, queue, startWorker, runs: desk.open({ queue, context: "caller" }) };
}

const where = (_, { context }) => ({ log: [context] });

it("does the background work of durable() on workers, timers included", async () => {
  const b = async (state, ctx) => (await ctx.sleep(100), where(state, ctx));
  const { runs, startWorker } = fleetOf("a>b", { a: where, b });
  startWorker();
  runs.work({ recover: true });
  await runs.start({}, { runId: "started" });
  await runs.submit({}, { runId: "submitted" });
  expect((await isEventually(runs, "started", "done")).state.log).toEqual(["caller", "worker"]);
  expect((await isEventually(runs, "submitted", "done")).state.log).toEqual(["worker", "worker"]);
});

it("lets a queue's client and a durable() steer a worker's run", async () => {
  const a = held();
  const { runs, queue, startWorker } = fleetOf("a>b", {
    a: a.node,
    b: [reply, { steerable: true }],
  });
  startWorker();
  const options = { threadId: "t", ifBusy: "steer" };
  const runId = await runs.thread("t").send(said("1"));
  await a.reached;
  const second = await queue.submit(said("2"), options);
  const third = await runs.submit(said("3"), options);
  a.release();
  const outcomes = await Promise.all([queue.outcome(second), runs.outcome(third)]);
  for (const outcome of outcomes)
    expect([outcome.runId, textsOf(outcome.state)]).toEqual([runId, ["1", "2", "3", "re 1+2+3"]]);
});

it("gives a worker's runs its middleware, and a context made of their metadata", async () => {
  const seen = [];
  const use = [
    ({ node, metadata }, next) => next().pipe(tap({ complete: () => seen.push([node, metadata]) })),
  ];
  const a = async (_, { waitFor, context }) => ({ log: [context, await waitFor("paid")] });
  const { queue, startWorker } = fleetOf("a", { a });
  startWorker({ use, context: ({ metadata }) => metadata.user });
  const runId = await queue.submit({}, { metadata: { user: "u" } });
  expect((await queue.outcome(runId)).waits).toEqual([{ node: "a", name: "paid" }]);
  await queue.notify(runId, "paid", "80");
  expect((await queue.outcome(runId)).state.log).toEqual(["u", "80"]);
  expect(seen).toEqual([["a", { user: "u" }]]);
});

it("restores timers, notices and waiting turns by requeue() after Redis is wiped", async () => {
  const a = (state, ctx) => (textsOf(state).length === 1 ? ctx.sleep(1500) : undefined);
  const { runs, queue, startWorker } = fleetOf("a>b", { a, b: reply });
  const first = startWorker();
  const chat = runs.thread("t");
  await runs.outcome(await chat.send(said("1")));
  const last = await chat.send(said("2"));
  await first.close();
  await redis.restart({ keepData: false });
  startWorker();
  await queue.requeue();
  expect(textsOf((await runs.outcome(last)).state)).toEqual(["1", "re 1", "2", "re 2"]);
});

it("lets a client with no graph switch and cancel turns, and the worker keep their text", async () => {
  const slow = slowReply();
  const a = (state, ctx) => (textsOf(state).at(-1) === "3" ? asks(state, ctx) : slow.node(state));
  const { runs, queue, startWorker } = fleetOf("a", { a });
  startWorker();
  const options = { threadId: "t", ifBusy: "switch", keepPartial: true };
  await queue.submit(said("1"), options);
  await slow.reached;
  await queue.outcome(await queue.submit(said("2"), options));
  const { runId } = await queue.outcome(await queue.submit(said("3"), options));
  expect(await queue.cancel(runId)).toBe(true);
  expect(textsOf(await runs.thread("t").state())).toEqual(["1", "Let me", "2", "re 1+2", "3"]);
});

it("takes no run from the caller who is running it", async () => {
  const slow = held();
  const { runs, queue, open, startWorker } = fleetOf("a>b a>c", { b: asks, c: slow.node });
  await startWorker().ready;
  const outcome = runs.start({}, { runId: "r" });
  await expect.poll(async () => (await runs.get("r")).interrupts).toHaveLength(1);
  await open({ queue }).answer("r", answering(await runs.get("r")).answers);
  await queue.requeue();
  await sleep(300);
  slow.release();
  expect([(await outcome).state.log, slow.signals.length]).toEqual([["a", "b:yes", "c"], 1]);
});
