import { randomUUID } from "node:crypto";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { memoryStore } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { childOf, childrenSuite, spawnsAll } from "../../durable/client/children-suite.js";
import { asks, sketch } from "../../durable/kit.js";
import { startPostgres, startRedis } from "../servers.js";

let postgres, redis;
let schemas = 0;
beforeAll(
  async () => void ([postgres, redis] = await Promise.all([startPostgres(), startRedis()])),
);
afterAll(() => Promise.all([postgres?.stop(), redis?.stop()]));

describe("on Postgres", () =>
  childrenSuite(async () => {
    const store = await postgresStore(postgres.url, { schema: `store_${++schemas}` });
    onTestFinished(() => store.close());
    return store;
  }));

describe("on BullMQ", () => {
  /** The poll is so rare that only jobs can move the runs. */
  function fleetOf(pack) {
    const [orders, packing] = [randomUUID(), randomUUID()];
    const fleet = { connection: { url: redis.url }, store: memoryStore(), pollInterval: 600_000 };
    const nodes = { order: spawnsAll(pack, ["a", "b"], { queue: packing }) };
    const workers = [
      runWorker(sketch("order", nodes).build({ name: "order" }), { ...fleet, queue: orders }),
      runWorker(pack, { ...fleet, queue: packing }),
    ];
    const queue = runQueue({ ...fleet, queue: orders });
    onTestFinished(() => Promise.all([...workers, queue].map((each) => each.close())));
    const untilAll = (expected) =>
      vi.waitFor(async () => {
        const runs = await fleet.store.list({});
        expect(runs.map(({ status }) => status)).toEqual(expected);
        expect(runs.map(({ queue }) => queue)).toEqual([orders, packing, packing]);
      }, 20_000);
    return { queue, untilAll };
  }

  it("children go to the workers of their queue, and wake their parent on its own", async () => {
    const { queue, untilAll } = fleetOf(childOf());

    const runId = await queue.submit({});

    await untilAll(["done", "done", "done"]);
    expect((await queue.outcome(runId)).state.log).toEqual(["packed a", "packed b"]);
  });

  it("a client with no graph cancels a parent and so its children", async () => {
    const { queue, untilAll } = fleetOf(childOf(asks));
    const runId = await queue.submit({});
    await untilAll(["paused", "paused", "paused"]);

    await queue.cancel(runId);

    await untilAll(["cancelled", "cancelled", "cancelled"]);
  });
});
