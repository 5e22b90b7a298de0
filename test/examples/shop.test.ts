import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { openShop } from "../../examples/order/shop.js";

const HOUR = 3_600_000;

describe("the order example", () => {
  let store, effects;
  beforeEach(() => {
    store = memoryStore();
    effects = [];
    const log = vi.spyOn(console, "log");
    const error = vi.spyOn(console, "error").mockImplementation(() => {});
    log.mockImplementation((text) => effects.push(text.replace(/ \(key .*/, "")));
    return () => [log, error].forEach((spy) => spy.mockRestore());
  });

  async function open(options = {}) {
    const shop = openShop(store, { works: true, ...options });
    onTestFinished(() => shop.close());
    await shop.work();
    const until = (runId, expected) =>
      vi.waitFor(async () => {
        const run = await shop.orders.get(runId);
        expect(run).toMatchObject(expected);
        return run;
      }, 20_000);
    async function pay(runId) {
      await shop.orders.notify(runId, "paid", { amount: 80 });
      return (await until(runId, { status: "paused", state: { stage: "paid" } })).interrupts[0].id;
    }
    const finish = async (runId, ship = true) =>
      shop.orders.answer(runId, { [await pay(runId)]: { ship } });
    return { ...shop, until, pay, finish };
  }

  it("packs each item in a child, and takes a customer's orders one at a time", async () => {
    const { orders, place, finish, until } = await open();
    await place("first", "c-1", "kettle, mug", HOUR);
    await place("second", "c-1", "tray", HOUR);
    await place("other", "c-2", "bowl", HOUR);
    await until("other", { status: "paused" });
    await until("second", { status: "queued", awaitsLock: true });

    await finish("first");

    await until("second", { status: "paused" });
    expect(effects.filter((effect) => !effect.startsWith("Invoiced"))).toEqual([
      "Packed the kettle",
      "Packed the mug",
      "Shipped the kettle, mug",
    ]);
    expect(await orders.list({ parent: "first", status: "done" })).toHaveLength(2);
  });

  it("refunds an order whose shipping fails, or that is declined or cancelled, and reports them", async () => {
    const { orders, reports, place, pay, finish, until } = await open();
    await place("failed", "c-1", "fireworks", HOUR);
    await finish("failed");
    await until("failed", { status: "failed" });
    await place("declined", "c-1", "kettle", HOUR);
    await finish("declined", false);
    await until("declined", { status: "done" });
    await place("cancelled", "c-1", "kettle", HOUR);
    await pay("cancelled");
    await orders.cancel("cancelled");
    await until("cancelled", { status: "cancelled" });

    await reports.start({});

    const report = "Orders of the day: 1 done, 1 failed, 1 cancelled";
    const refund = "Refunded any payment and voided the invoice";
    expect(effects).toEqual([
      "Invoiced the fireworks",
      "Packed the fireworks",
      refund,
      "Invoiced the kettle",
      refund,
      "Invoiced the kettle",
      refund,
      report,
    ]);
    expect(await reports.schedules()).toMatchObject([{ name: "nightly", cron: "0 2 * * *" }]);
  });

  it("finishes on version 1 an order that paused before version 2 was deployed", async () => {
    const old = await open({ isOld: true });
    await old.place("old", "c-1", "kettle", HOUR);
    await old.until("old", { status: "paused" });
    await old.close();

    const { orders, place, finish, until } = await open();
    expect(await orders.check()).toEqual([]);
    await place("new", "c-1", "mug", HOUR);
    await finish("old");
    await finish("new");

    await until("old", { status: "done", version: "1" });
    await until("new", { status: "done", version: "2" });
    expect(effects).toEqual([
      "Shipped the kettle",
      "Invoiced the mug",
      "Packed the mug",
      "Shipped the mug",
    ]);
  });
});
