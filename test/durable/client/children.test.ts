import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { GraphBuilder, send } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { simulate } from "rxfabric/testing";
import { Item, childOf, childrenSuite, family, packs, spawnsAll } from "./children-suite.js";
import { failureOf, graphOf, sketch, tempFolder } from "../kit.js";

describe("in memory", () => childrenSuite(memoryStore));

describe("on SQLite", () =>
  childrenSuite(async () => {
    const store = await sqliteStore(join(tempFolder(), "runs.db"), { synchronous: "normal" });
    onTestFinished(() => store.close());
    return store;
  }));

const skus = (count) => Array.from({ length: count }, (_, at) => `sku-${at}`);

describe("many children", () => {
  const slowly = async (state) => {
    await new Promise((resolve) => setImmediate(resolve));
    return packs(state);
  };

  it("do not start their parent's node over for each end", async () => {
    const pack = childOf(slowly);
    const order = vi.fn(spawnsAll(pack, skus(1000)));
    const { orders, packers, ended } = family(memoryStore(), pack, { order });
    orders.work();
    packers.work({ concurrency: 3 });

    await orders.submit({}, { runId: "o" });

    expect(await ended("o")).toEqual(skus(1000).map((sku) => `packed ${sku}`));
    expect(order.mock.calls.length).toBeLessThan(10);
  });

  it("of a fan-out do not have their parent replayed for each end", async () => {
    const pack = childOf(slowly);
    const graph = new GraphBuilder(Item)
      .addNode("item", ({ sku }, ctx) => spawnsAll(pack, [sku])({}, ctx))
      .addConditionEdge("start", () => skus(500).map((sku) => send("item", { sku })), {
        possibleTargets: ["item"],
      })
      .build({ name: "fan" });
    const store = memoryStore();
    const { open, packers, until } = family(store, pack, {});
    const runs = open(graph);
    runs.work();
    packers.work({ concurrency: 3 });

    await runs.submit({}, { runId: "o" });

    await until("o", "done");
    expect((await runs.get("o")).state.log).toHaveLength(500);
    expect((await store.get("o")).fence).toBeLessThan(20);
  });

  it("leave room for a notice, however many of their ends are unread", async () => {
    const store = memoryStore();
    const pack = childOf();
    const { orders } = family(store, pack, { order: spawnsAll(pack, ["a"]) });
    await orders.start({}, { runId: "o" });
    const { token } = await store.get("o");
    const unread = { token, text: "", expect: ["paused"], maxUnread: Infinity };
    for (let count = 0; count < 10_000; count++) await store.post("o", unread);
    await orders.close();

    await orders.notify("o", "go");

    expect((await failureOf(orders.notify("o", "go"))).code).toBe("LIMIT_EXCEEDED");
  });

  it("are refused past the limit on depth", async () => {
    const deeper = childOf((_state, ctx) => ctx.spawn("next", deeper, {}));
    const store = memoryStore();
    const { packers, until } = family(store, deeper, {});
    packers.work();

    await packers.submit({}, { runId: "top" });

    await until("top", "failed");
    const all = await store.list({});
    expect(all).toHaveLength(101);
    expect((await failureOf(packers.outcome(all.at(-1).runId))).code).toBe("LIMIT_EXCEEDED");
  });
});

describe("a spawn that is refused", () => {
  const pack = childOf();
  const cases = [
    ["a graph with no name", (ctx) => ctx.spawn("a", graphOf("a"), {}), "INVALID_OPTION", "name"],
    ["an unknown option", (ctx) => ctx.spawn("a", pack, {}, { que: "q" }), "INVALID_OPTION", "que"],
    ["a bad input", (ctx) => ctx.spawn("a", pack, { sku: 1 }), "INVALID_UPDATE", "sku"],
    ["no graph", (ctx) => ctx.spawn("a", "pack", {}), "INVALID_OPTION", "built graph"],
  ];

  it.each(cases)("for %s is a coded error, and stores no child", async (_, spawn, code, word) => {
    const order = async (_state, ctx) => void (await spawn(ctx));
    const { graph, orders, childrenOf } = family(memoryStore(), pack, { order });

    for (const call of [orders.start({}, { runId: "o" }), graph.run({})].map(failureOf)) {
      expect(await call).toMatchObject({ code, message: expect.stringContaining(word) });
    }
    expect(await childrenOf("o")).toEqual([]);
  });

  it("names a key that is used for two different children", async () => {
    const order = (_state, ctx) =>
      Promise.all([ctx.spawn("a", pack, { sku: "1" }), ctx.spawn("a", pack, { sku: "2" })]);
    const { orders } = family(memoryStore(), pack, { order });

    expect((await failureOf(orders.start({}))).message).toContain('the key "a"');
  });
});

describe("in a plain run, a child", () => {
  const HOUR = 3_600_000;
  const slow = childOf(async (state, ctx) => (await ctx.sleep(HOUR), packs(state)));

  it("is a call", async () => {
    const graph = graphOf("order", { order: spawnsAll(slow, ["a", "b", "c"]) });

    const { state, duration } = await simulate(graph, {});

    expect(state.log).toEqual(["packed a", "packed b", "packed c"]);
    expect(duration).toBe(HOUR);
  });

  it("waits for its lock", async () => {
    const lock = { key: "table", count: 2 };
    const graph = graphOf("order", { order: spawnsAll(slow, ["a", "b", "c"], { lock }) });

    expect((await simulate(graph, {})).duration).toBe(2 * HOUR);
  });

  it("is refused the lock of a child around it", async () => {
    const outer = childOf(spawnsAll(childOf(), ["x"], { lock: "table" }), "outer");
    const graph = graphOf("order", { order: spawnsAll(outer, ["a"], { lock: "table" }) });

    expect((await failureOf(graph.run({}))).message).toContain('the lock "table"');
  });

  it("is detached once, and outlives its parent", async () => {
    const ids = [];
    const late = childOf(async (_state, ctx) => void (await ctx.sleep(20), ids.push(ctx.runId)));
    const order = async (_state, ctx) => {
      const id = await ctx.spawn("a", late, {}, { detach: true });
      if (ctx.attempt === 1) throw new Error("once more");
      return { log: [id] };
    };
    const retry = { count: 1, delay: 0 };

    const { log } = await sketch("order", { order: [order, { retry }] })
      .build()
      .run({});

    await vi.waitFor(() => expect(ids).toEqual(log));
  });
});
