import { runWorker } from "rxfabric/bullmq";
import { durable } from "rxfabric/durable";
import { expect, it, onTestFinished, vi } from "vitest";
import { answering, asks, graphOf, held } from "../../durable/kit.js";
import { useServers } from "../fleet/fleet.js";

const { openFleet } = useServers();

function workHere({ address, store }, graph, options = {}) {
  const worker = runWorker(graph, { ...address, store, ...options });
  onTestFinished(() => worker.close());
}

it("a worker's listener can answer a question as soon as it hears of it", async () => {
  const fleet = await openFleet();
  const { queue } = fleet;
  const resumes = [];
  const onEvent = ({ type, runId, id }) =>
    type === "interrupt" && resumes.push(queue.resume(runId, { answers: { [id]: "yes" } }));
  workHere(fleet, graphOf("a>b", { a: asks, b: asks }), { onEvent });
  const runId = await queue.submit({});
  await expect.poll(() => resumes.length, { timeout: 30_000 }).toBe(2);
  await Promise.all(resumes);
  expect((await queue.outcome(runId)).state).toEqual({ log: ["a:yes", "b:yes"] });
});

it("a resume that is sent again during the payment pays once", async () => {
  const fleet = await openFleet();
  const { queue } = fleet;
  const payment = held();
  async function pay(state, ctx) {
    await ctx.interrupt();
    return ctx.once("pay", () => payment.node(state, ctx));
  }
  workHere(fleet, graphOf("pay", { pay }));
  const runId = await queue.submit({});
  const paused = await queue.outcome(runId);
  await queue.resume(runId, answering(paused, { a: 1, b: 2 }));
  await payment.reached;
  await queue.resume(runId, answering(paused, { b: 2, a: 1 }));
  payment.release();
  expect([(await queue.outcome(runId)).status, payment.signals.length]).toEqual(["done", 1]);
});

it("the outcome of a late turn reads few entries of its thread", async () => {
  const { queue, store } = await openFleet({ onSqlite: true });
  const runs = durable(graphOf("a"), { store });
  for (let turn = 0; turn < 300; turn++) await runs.start({}, { runId: `${turn}`, threadId: "t" });
  const spies = [vi.spyOn(store, "readThread"), vi.spyOn(store, "readThreadAt")];
  expect((await queue.outcome("299")).state.log).toHaveLength(300);
  const { length } = spies.flatMap(({ mock }) => mock.settledResults.flatMap(({ value }) => value));
  expect(length).toBeGreaterThan(0);
  expect(length).toBeLessThan(100);
});
