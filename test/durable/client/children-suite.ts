import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { append, defineState } from "rxfabric";
import { durable } from "rxfabric/durable";
import { answering, asks, failing, failureOf, held, logs, sketch } from "../kit.js";

export const Item = defineState({ sku: z.string().default(""), log: append(z.string()) });

export const packs = ({ sku }) => ({ log: [`packed ${sku}`] });

export const childOf = (body = packs, name = "pack") =>
  sketch("pack", { pack: body }, { state: Item }).build({ name });

export const spawnsAll =
  (child, skus, options = undefined) =>
  async (_state, ctx) => {
    const packed = await Promise.all(skus.map((sku) => ctx.spawn(sku, child, { sku }, options)));
    return { log: packed.flatMap(({ log }) => log) };
  };

/** Gives up on a child that has the lock "table", at the notice "late". */
export const racesOne = (child) => async (_state, ctx) => {
  await Promise.race([ctx.spawn("a", child, { sku: "a" }, { lock: "table" }), ctx.waitFor("late")]);
};

const SOON = { timeout: 30_000, interval: 5 };

/** A parent and a child graph on one store. Neither is worked until the test says so. */
export function family(store, child, nodes, edges = "order") {
  const errors = [];
  const open = (graph, options = {}) => {
    const onError = (error) => errors.push(error);
    const runs = durable(graph, { store, pollInterval: 10, onError, ...options });
    onTestFinished(() => runs.close({ timeout: 0 }));
    return runs;
  };
  const graph = sketch(edges, nodes).build({ name: "order" });
  const orders = open(graph);
  const packers = open(child);
  const until = (runId, status) =>
    vi.waitFor(async () => expect((await store.get(runId)).status).toBe(status), SOON);
  const ended = async (runId) => (await until(runId, "done"), (await orders.get(runId)).state.log);
  const childrenOf = (parent) => orders.list({ parent });
  const statuses = async (parent) => (await childrenOf(parent)).map(({ status }) => status);
  const work = () => [orders, packers].forEach((runs) => runs.work());
  return { graph, orders, packers, open, until, ended, childrenOf, statuses, work, errors };
}

export function childrenSuite(openStore) {
  const setUp = async (...args) => family(await openStore(), ...args);

  describe("a child", () => {
    it("is a run of its own, for which its parent waits without a process", async () => {
      const pack = childOf();
      const { orders, packers, ended, childrenOf, errors } = await setUp(pack, {
        order: spawnsAll(pack, ["a", "b"]),
      });

      const paused = await orders.start({}, { runId: "o", metadata: { customer: "c1" } });
      const children = await childrenOf("o");
      expect(paused.status).toBe("paused");
      expect(paused.waits).toEqual(children.map(({ runId }) => ({ node: "order", child: runId })));
      const queued = { status: "queued", graph: "pack", parent: "o", metadata: { customer: "c1" } };
      expect(children).toMatchObject([queued, queued]);

      packers.work();
      orders.work();
      expect(await ended("o")).toEqual(["packed a", "packed b"]);
      expect(await childrenOf("o")).toHaveLength(2);
      expect(errors).toEqual([]);
    });

    it("rejects in its parent when it fails, once, however often the node starts over", async () => {
      const pack = childOf(failing(1, packs));
      const { orders, work, ended, statuses, until } = await setUp(pack, {
        order: async (_state, ctx) => {
          const error = await ctx.spawn("a", pack, { sku: "a" }).catch((error) => error);
          await ctx.waitFor("go");
          const { log } = await ctx.spawn("a", pack, { sku: "again" });
          return { log: [`${error.code} ${error.node} ${error.cause.message}`, ...log] };
        },
      });
      work();

      await orders.start({}, { runId: "o" });
      await vi.waitFor(async () => expect((await orders.get("o")).waits[0].name).toBe("go"), SOON);
      await until("o", "paused");
      await orders.notify("o", "go");

      expect(await ended("o")).toEqual(["NODE_FAILED pack out of order", "packed again"]);
      expect(await statuses("o")).toEqual(["failed", "done"]);
    });

    it("is spawned anew by a retry only if it has failed", async () => {
      const flaky = failing(1, packs);
      const pack = childOf((state) => (state.sku === "b" ? flaky(state) : packs(state)));
      const { orders, work, ended, statuses } = await setUp(pack, {
        order: [spawnsAll(pack, ["a", "b"]), { retry: { count: 1, delay: 0 } }],
      });
      work();

      await orders.submit({}, { runId: "o" });

      expect(await ended("o")).toEqual(["packed a", "packed b"]);
      expect(await statuses("o")).toEqual(["done", "failed", "done"]);
    });

    it("fails its parent when it is cancelled or deleted", async () => {
      const pack = childOf(asks);
      const { orders, packers, work, until, childrenOf } = await setUp(pack, {
        order: spawnsAll(pack, ["a"]),
      });
      work();

      for (const [verb, code] of [
        ["cancel", "ABORTED"],
        ["delete", "UNKNOWN_RUN"],
      ]) {
        await orders.start({}, { runId: verb });
        const [{ runId }] = await childrenOf(verb);
        await until(runId, "paused");
        await packers[verb](runId);

        await until(verb, "failed");
        expect((await failureOf(orders.outcome(verb))).cause.code).toBe(code);
      }
    });

    it("is cancelled by its parent's cancel or deletion, with its own children", async () => {
      const step = held();
      const leaf = childOf(step.node, "leaf");
      const pack = childOf(spawnsAll(leaf, ["x"]));
      const { orders, open, work, until, childrenOf } = await setUp(pack, {
        order: spawnsAll(pack, ["a"]),
      });
      work();
      open(leaf).work();

      for (const [at, verb] of ["cancel", "delete"].entries()) {
        await orders.start({}, { runId: verb });
        await vi.waitFor(() => expect(step.signals).toHaveLength(at + 1), SOON);
        const [child] = await childrenOf(verb);
        const [grandchild] = await childrenOf(child.runId);
        await orders[verb](verb);

        await until(child.runId, "cancelled");
        await until(grandchild.runId, "cancelled");
        await vi.waitFor(() => expect(step.signals[at].aborted).toBe(true), SOON);
      }
    });

    it("is cancelled when its parent fails, and spawned anew when that is resumed", async () => {
      const flaky = failing(1, packs);
      let mayPack = false;
      const pack = childOf(async (state, ctx) => {
        if (state.sku === "b") return flaky(state);
        if (!mayPack) await ctx.waitFor("never");
        return packs(state);
      });
      const { orders, packers, work, until, ended, statuses, childrenOf } = await setUp(pack, {
        order: spawnsAll(pack, ["a", "b"]),
      });
      work();
      await orders.submit({}, { runId: "o" });
      await until("o", "failed");
      await vi.waitFor(
        async () => expect(await statuses("o")).toEqual(["cancelled", "failed"]),
        SOON,
      );

      const refusal = await failureOf(packers.resume((await childrenOf("o"))[1].runId));
      expect(refusal.code).toBe("RUN_ENDED");
      expect(refusal.message).toContain('Resume the parent, "o"');
      mayPack = true;
      await orders.resume("o");

      expect(await ended("o")).toEqual(["packed a", "packed b"]);
      expect(await statuses("o")).toEqual(["cancelled", "failed", "done", "done"]);
    });

    it("loses a race against a deadline, and goes down with its parent's end", async () => {
      const pack = childOf(asks);
      const { orders, work, ended, statuses } = await setUp(pack, {
        order: async (_state, ctx) => {
          const packed = await Promise.race([ctx.spawn("a", pack, {}), ctx.sleep(30)]);
          return { log: [packed ? "packed" : "late"] };
        },
      });
      work();

      await orders.submit({}, { runId: "o" });

      expect(await ended("o")).toEqual(["late"]);
      await vi.waitFor(async () => expect(await statuses("o")).toEqual(["cancelled"]), SOON);
    });

    it("that has lost a race is cancelled when its step ends, and so frees its lock", async () => {
      const pack = childOf((state, ctx) => (state.sku === "a" ? asks(state, ctx) : packs(state)));
      const nodes = { race: racesOne(pack), next: spawnsAll(pack, ["b"], { lock: "table" }) };
      const { orders, work, ended, statuses, errors } = await setUp(pack, nodes, "race>next");
      work();

      await orders.submit({}, { runId: "o" });
      await orders.notify("o", "late");

      expect(await ended("o")).toEqual(["packed b"]);
      expect(await statuses("o")).toEqual(["cancelled", "done"]);
      expect(errors).toEqual([]);
    });

    it("is detached once, and then outlives its parent", async () => {
      const pack = childOf(asks);
      const { orders, packers, statuses } = await setUp(pack, {
        order: async (_state, ctx) => {
          const id = await ctx.spawn("a", pack, {}, { detach: true });
          await ctx.interrupt("Go on?");
          return { log: [id] };
        },
      });

      const paused = await orders.start({}, { runId: "o" });
      const { state } = await orders.resume("o", answering(paused));

      expect(await statuses("o")).toEqual(["queued"]);
      const asked = await packers.resume(state.log[0]);
      expect((await packers.resume(state.log[0], answering(asked))).status).toBe("done");
    });

    it("takes turns under a lock, and may not ask for that of a run which waits for it", async () => {
      let inside = 0;
      let most = 0;
      const pack = childOf(async (state) => {
        most = Math.max(most, ++inside);
        await new Promise((resolve) => setTimeout(resolve, 10));
        inside--;
        return packs(state);
      });
      const { orders, work, ended, until } = await setUp(pack, {
        order: spawnsAll(pack, ["a", "b", "c"], { lock: "table" }),
      });
      work();

      await orders.submit({}, { runId: "free" });
      expect(await ended("free")).toHaveLength(3);
      expect(most).toBe(1);

      await orders.submit({}, { runId: "holder", lock: "table" });
      await until("holder", "failed");
      const error = await failureOf(orders.outcome("holder"));
      expect(error.code).toBe("INVALID_OPTION");
      expect(error.message).toContain('the lock "table"');
    });

    it("is heard of though the process that ended it died at once", async () => {
      const pack = childOf();
      const store = await openStore();
      const { orders, packers, open, until, ended, childrenOf } = family(store, pack, {
        order: spawnsAll(pack, ["a"]),
      });
      await orders.start({}, { runId: "o" });
      const [{ runId }] = await childrenOf("o");
      const dead = () => Promise.reject(new Error("dead"));
      await open(pack, { store: { ...store, post: dead }, lease: 1000 }).resume(runId);
      await until(runId, "done");
      expect((await store.get(runId)).owesFollowUp).toBe(true);

      packers.work();
      orders.work();

      expect(await ended("o")).toEqual(["packed a"]);
      await vi.waitFor(
        async () => expect((await store.get(runId)).owesFollowUp).toBe(undefined),
        SOON,
      );
    });

    it("of a fork is the fork's own, unless the copied step had finished", async () => {
      const pack = childOf();
      const nodes = { first: spawnsAll(pack, ["a"]), slow: spawnsAll(pack, ["b"]), quick: logs };
      const edges = "first>slow first>quick>last";
      const { orders, work, ended, statuses } = await setUp(pack, nodes, edges);
      work();
      await orders.submit({}, { runId: "o" });
      const log = await ended("o");

      const { stepId } = (await orders.history("o")).find(({ node }) => node === "last");
      await orders.fork("o", { afterStep: stepId, runId: "fork" });

      expect(await ended("fork")).toEqual(log);
      expect(await statuses("fork")).toEqual(["done"]);
    });
  });
}
