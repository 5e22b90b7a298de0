import { randomUUID } from "node:crypto";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { undoable } from "../../durable/replay/compensation-kit.js";
import { compensationSuite } from "../../durable/replay/compensation-suite.js";
import { answering, asks, failing, failureOf, graphOf, held, logs } from "../../durable/kit.js";
import { startPostgres, startRedis } from "../servers.js";

let postgres, redis;
let schemas = 0;
beforeAll(
  async () => void ([postgres, redis] = await Promise.all([startPostgres(), startRedis()])),
);
afterAll(() => Promise.all([postgres?.stop(), redis?.stop()]));

async function openStore() {
  const store = await postgresStore(postgres.url, { schema: `store_${++schemas}` });
  onTestFinished(() => store.close());
  return store;
}

describe("on Postgres", () => compensationSuite(openStore));

describe("on BullMQ", () => {
  async function fleetOf(graph) {
    const fleet = { connection: { url: redis.url }, store: await openStore(), queue: randomUUID() };
    const queue = runQueue(fleet);
    onTestFinished(() => queue.close());
    const work = () => {
      const worker = runWorker(graph, fleet);
      onTestFinished(() => worker.close());
      return worker;
    };
    return { queue, work, store: fleet.store };
  }

  it("a client's cancel lets the step in flight finish on its worker, and undoes it", async () => {
    const [world, charge] = [[], held()];
    const nodes = { a: undoable(world), b: undoable(world, charge.node), c: undoable(world) };
    const { queue, work, store } = await fleetOf(graphOf("a>b>c", nodes));
    work();
    const runId = await queue.submit({});
    await charge.reached;

    const cancelled = queue.cancel(runId);
    await vi.waitFor(async () => expect((await store.get(runId)).inbox.seen).toBe(2), 8000);
    charge.release();

    expect(await cancelled).toBe(true);
    expect((await failureOf(queue.outcome(runId))).code).toBe("ABORTED");
    expect(world).toEqual(["a", "b", "undo b", "undo a"]);
  });

  it("a cancel waits in the store for a worker, whose compensation may fail and ask", async () => {
    const world = [];
    const nodes = { a: undoable(world, logs, { compensate: failing(1, asks) }), b: asks };
    const { queue, work } = await fleetOf(graphOf("a>b", nodes));
    const first = work();
    const runId = await queue.submit({});
    await queue.outcome(runId);
    await first.close();

    expect(await queue.cancel(runId)).toBe(true);
    expect(world).toEqual(["a"]);
    work();
    expect(await failureOf(queue.outcome(runId))).toMatchObject({ code: "NODE_FAILED", node: "a" });

    await queue.resume(runId);
    await queue.resume(runId, answering(await queue.outcome(runId)));
    const error = await failureOf(queue.outcome(runId));
    expect(error).toMatchObject({ code: "ABORTED", state: { log: ["a", "a:yes"] } });
    expect(world).toEqual(["a", "undo a"]);
    expect((await failureOf(queue.resume(runId))).code).toBe("RUN_ENDED");
  });
});
