import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { GraphBuilder, send } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { simulate } from "rxfabric/testing";
import {
  Item,
  childOf,
  childrenSuite,
  family,
  packs,
  racesOne,
  spawnsAll,
} from "./children-suite.js";
import { JournalIndex } from "../../../src/durable/journal/journal-index.js";
import { asks, failing, failureOf, graphOf, sketch, tempFolder } from "../kit.js";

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

  it("are refused past 100,000 in one run", async () => {
    const { add } = JournalIndex.prototype;
    const withEarlierChildren = vi.spyOn(JournalIndex.prototype, "add");
    onTestFinished(() => withEarlierChildren.mockRestore());
    withEarlierChildren.mockImplementation(function (entry) {
      while (this.children.size < 99_999) this.children.set(`earlier-${this.children.size}`, 0);
      add.call(this, entry);
    });
    const pack = childOf();
    const { orders, childrenOf } = family(memoryStore(), pack, {
      order: spawnsAll(pack, ["last", "one too many"]),
    });

    const error = await failureOf(orders.start({}, { runId: "o" }));

    expect(error.code).toBe("LIMIT_EXCEEDED");
    expect(error.message).toContain("more than 100000 children");
    expect(await childrenOf("o")).toHaveLength(1);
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

describe("a child that has lost a race", () => {
  const pack = childOf();

  it("can still be awaited by its step", async () => {
    const order = async (_state, ctx) => {
      const packing = ctx.spawn("a", pack, { sku: "a" });
      await Promise.race([packing, ctx.waitFor("reminder")]);
      await ctx.interrupt("Wait longer?");
      return { log: (await packing).log };
    };
    const { orders, work, ended } = family(memoryStore(), pack, { order });
    await orders.start({}, { runId: "o" });
    await orders.notify("o", "reminder");
    const { interrupts } = await orders.outcome("o");

    await orders.answer("o", { [interrupts[0].id]: true });
    work();

    expect(await ended("o")).toEqual(["packed a"]);
  });

  it("within a call that has lost is cancelled when the caller's step ends", async () => {
    const inner = graphOf("inner", { inner: spawnsAll(pack, ["a"]) });
    const race = async (_state, ctx) => {
      await Promise.race([ctx.call("k", inner, {}), ctx.waitFor("late")]);
    };
    const { orders, statuses } = family(memoryStore(), pack, { race, next: asks }, "race>next");
    await orders.start({}, { runId: "o" });

    await orders.notify("o", "late");

    expect((await orders.outcome("o")).interrupts).toHaveLength(1);
    expect(await statuses("o")).toEqual(["cancelled"]);
  });

  it("does not fail the retry of a subgraph that comes to its step again", async () => {
    const inner = graphOf("race>check", { race: racesOne(pack), check: failing(1) });
    const nodes = { pass: [inner, { retry: { count: 1, delay: 20 } }], next: asks };
    const { orders, statuses, errors } = family(memoryStore(), pack, nodes, "pass>next");
    await orders.start({}, { runId: "o" });

    await orders.notify("o", "late");

    await vi.waitFor(async () => expect((await orders.get("o")).interrupts).toHaveLength(1), 5000);
    expect(new Set(await statuses("o"))).toEqual(new Set(["cancelled"]));
    expect(errors).toEqual([]);
  });

  it("is cancelled by the next owner, if the last one could not", async () => {
    const store = memoryStore();
    const nodes = { race: racesOne(pack), next: asks };
    const { graph, orders, open, statuses } = family(store, pack, nodes, "race>next");
    const get = (runId) => (runId === "o" ? store.get(runId) : Promise.reject(new Error("down")));
    const cutOff = open(graph, { store: { ...store, get }, lease: 100 });
    await orders.start({}, { runId: "o" });
    await open(graph, { background: false }).notify("o", "late");
    expect((await failureOf(cutOff.resume("o"))).code).toBe("STORE_FAILED");
    await cutOff.close();
    expect((await orders.history("o")).map(({ node }) => node)).toContain("race");
    expect(await statuses("o")).toEqual(["queued"]);

    await orders.resume("o");

    expect(await statuses("o")).toEqual(["cancelled"]);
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
