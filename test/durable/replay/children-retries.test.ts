import { describe, expect, it, vi } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { Item, childOf, family, packs, spawnsAll } from "../client/children-suite.js";
import { failing, failureOf, graphOf, held, logs, sketch } from "../kit.js";

const SOON = { timeout: 30_000, interval: 5 };
const retry = { count: 1, delay: 0 };

describe("the retry of a step with children", () => {
  const failsOnce = () => {
    const seen = new Set();
    return childOf((state) => {
      if (seen.has(state.sku)) return packs(state);
      seen.add(state.sku);
      throw new Error("down");
    });
  };
  const shapes = {
    node: (spawns) => spawns,
    subgraph: (spawns) => graphOf("inner", { inner: spawns }),
  };

  it.each(Object.keys(shapes))("spawns anew all that fail, in a %s", async (shape) => {
    const pack = failsOnce();
    const order = [shapes[shape](spawnsAll(pack, ["a", "b", "c"])), { retry }];
    const { orders, work, ended, statuses } = family(memoryStore(), pack, { order });
    work();

    await orders.submit({}, { runId: "o" });

    expect(await ended("o")).toEqual(["packed a", "packed b", "packed c"]);
    expect(await statuses("o")).toHaveLength(6);
  });

  it.each(Object.keys(shapes))("does so too for one that fails later, in a %s", async (shape) => {
    const pack = failsOnce();
    const order = [shapes[shape](spawnsAll(pack, ["a", "b"])), { retry }];
    const { orders, packers, work, ended, childrenOf, until } = family(memoryStore(), pack, {
      order,
    });
    orders.work();
    await orders.start({}, { runId: "o" });
    await failureOf(packers.resume((await childrenOf("o"))[0].runId));
    await vi.waitFor(async () => expect(await childrenOf("o")).toHaveLength(3), SOON);
    await until("o", "paused");

    work();

    expect(await ended("o")).toEqual(["packed a", "packed b"]);
  });

  it("gives no child more tries than the step has", async () => {
    const pack = childOf(failing(Infinity));
    const order = [spawnsAll(pack, ["a", "b"]), { retry }];
    const { orders, work, until, statuses } = family(memoryStore(), pack, { order });
    work();

    await orders.submit({}, { runId: "o" });

    await until("o", "failed");
    expect((await statuses("o")).length).toBeLessThanOrEqual(4);
  });

  it("keeps a child that was done at the node's own second try, also through a pause", async () => {
    const pack = childOf(failing(1, packs));
    const last = failing(1);
    const order = async (state, ctx) => {
      await ctx.spawn("a", pack, {}).catch(() => ctx.spawn("a", pack, {}));
      await ctx.sleep(1);
      await last(state, ctx);
      await ctx.waitFor("go");
      return { log: ["went on"] };
    };
    const { orders, work, ended, statuses, until } = family(memoryStore(), pack, {
      order: [order, { retry }],
    });
    work();

    await orders.submit({}, { runId: "o" });

    await vi.waitFor(async () => expect((await orders.get("o")).waits[0].name).toBe("go"), SOON);
    await until("o", "paused");
    await orders.notify("o", "go");

    expect(await ended("o")).toEqual(["went on"]);
    expect(await statuses("o")).toEqual(["failed", "done"]);
  });
});

describe("a step with compensate that fails after one of its graphs has returned", () => {
  it.each([
    ["spawn", "durable"],
    ["spawn", "plain"],
    ["call", "durable"],
    ["call", "plain"],
  ])("is compensated, with %s in a %s run", async (verb, kind) => {
    const inner = vi.fn();
    const reserve = childOf([packs, { compensate: inner }]);
    const compensate = vi.fn();
    const order = async (_state, ctx) => {
      await ctx[verb]("a", reserve, {});
      await ctx.sleep(1);
      throw new Error("sold out");
    };
    const { graph, orders, work, until } = family(memoryStore(), reserve, {
      order: [order, { compensate }],
    });
    work();

    if (kind === "plain") await failureOf(graph.run({}));
    else await until(await orders.submit({}), "failed");

    expect(inner).not.toHaveBeenCalled();
    expect(compensate).toHaveBeenCalledOnce();
  });
});

describe("a parent that is being undone", () => {
  it("cancels its children before its first compensation", async () => {
    const packing = held();
    const refunding = held();
    const pack = childOf(packing.node);
    const nodes = { pay: [logs, { compensate: refunding.node }], order: spawnsAll(pack, ["a"]) };
    const { orders, work, until, statuses } = family(memoryStore(), pack, nodes, "pay>order");
    work();
    await orders.submit({}, { runId: "o" });
    await packing.reached;

    const cancelled = orders.cancel("o");
    await refunding.reached;
    const meanwhile = await statuses("o");
    refunding.release();

    expect(meanwhile).toEqual(["cancelled"]);
    await cancelled;
    await until("o", "cancelled");
  });

  it.each(["subgraph", "call"])("does so for a %s, and for no child beside it", async (shape) => {
    const pack = childOf(async (_state, ctx) => void (await ctx.waitFor("never")));
    const refunding = held();
    const inner = graphOf("pay>order pay>check", {
      pay: [logs, { compensate: refunding.node }],
      order: spawnsAll(pack, ["within"], { metadata: { place: "within" } }),
      check: async (state, ctx) => (await ctx.waitFor("check"), failing()(state, ctx)),
    });
    const body = shape === "call" ? (_state, ctx) => ctx.call("k", inner, {}) : inner;
    const beside = async (_state, ctx) => {
      const packed = ctx.spawn("beside", pack, {}, { metadata: { place: "beside" } });
      await ctx.waitFor("never");
      await packed;
    };
    const nodes = { pass: [body, { onError: () => ({}) }], beside };
    const { orders, childrenOf } = family(memoryStore(), pack, nodes, "a>pass a>beside");
    await orders.start({}, { runId: "o" });

    await orders.notify("o", "check");
    await refunding.reached;
    const meanwhile = (await childrenOf("o")).map((run) => `${run.metadata.place} ${run.status}`);
    refunding.release();

    expect(meanwhile.sort()).toEqual(["beside queued", "within cancelled"]);
  });

  it("frees their locks for a compensation's own child, and spares that and the detached", async () => {
    const pack = childOf(async (state, ctx) => {
      await (state.sku === "restock" ? ctx.sleep(20) : ctx.waitFor("never"));
      return packs(state);
    });
    const compensate = spawnsAll(pack, ["restock"], { lock: "shelf" });
    const pay = async (_state, ctx) => void (await ctx.spawn("mail", pack, {}, { detach: true }));
    const nodes = { pay: [pay, { compensate }], order: spawnsAll(pack, ["a"], { lock: "shelf" }) };
    const { orders, work, until, statuses } = family(memoryStore(), pack, nodes, "pay>order");
    work();
    await orders.start({}, { runId: "o" });

    await orders.cancel("o");

    await until("o", "cancelled");
    expect(await statuses("o")).toEqual(["paused", "cancelled", "done"]);
  });
});

describe("a child of a graph with a version", () => {
  it("runs on the version that its parent names, whichever is the newest", async () => {
    const packOf = (version) =>
      sketch("pack", { pack: () => ({ log: [`v${version}`] }) }, { state: Item }).build({
        name: "pack",
        version,
      });
    const [pack1, pack2] = [packOf(1), packOf(2)];
    const nodes = { old: spawnsAll(pack1, ["a"]), new: spawnsAll(pack2, ["a"]) };
    const { orders, open, work, ended } = family(memoryStore(), pack1, nodes, "new>old");
    await orders.start({}, { runId: "both" });
    work();
    open(pack2, { previous: [pack1] }).work();

    expect(await ended("both")).toEqual(["v2", "v1"]);
  });
});

describe("a detached child", () => {
  const forms = {
    awaited: (spawn) => async (_state, ctx) => void (await spawn(ctx)),
    "not awaited": (spawn) => (_state, ctx) => void spawn(ctx),
  };

  it.each(Object.keys(forms))("with a bad input fails its step when it is %s", async (form) => {
    const pack = childOf();
    const order = forms[form]((ctx) => ctx.spawn("a", pack, { sku: 1 }, { detach: true }));
    const { graph, orders } = family(memoryStore(), pack, { order });

    for (const error of await Promise.all([orders.start({}), graph.run({})].map(failureOf)))
      expect(error).toMatchObject({
        code: "INVALID_UPDATE",
        message: expect.stringContaining("sku"),
      });
  });

  it("of a plain run runs once", async () => {
    const body = vi.fn(packs);
    const order = forms.awaited((ctx) => ctx.spawn("a", childOf(body), {}, { detach: true }));

    await graphOf("order", { order }).run({});

    expect(body).toHaveBeenCalledOnce();
  });
});
