import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { durable } from "rxfabric/durable";
import { deskOn, isEventually, until } from "../desk-kit.js";
import {
  answering,
  asks,
  brief,
  collect,
  dump,
  expireLease,
  failing,
  failureOf,
  held,
  logs,
  sketch,
} from "../kit.js";

/** The same store, with a count of the calls of each method. */
export function counted(store) {
  const counts = {};
  const count = ([name, method]) => [
    name,
    (...args) => ((counts[name] = (counts[name] ?? 0) + 1), method(...args)),
  ];
  return [Object.fromEntries(Object.entries(store).map(count)), counts];
}

/** Who owns a run, and what becomes of it when that changes. `openStore` gives an empty store. */
export function leaseSuite(openStore) {
  const desk = async (...args) => deskOn(await openStore(), ...args);

  describe("a run with a live owner", () => {
    it("is not taken by a second durable() that works, however long its step lasts", async () => {
      const payment = held();
      const pay = async (state, ctx) => (await ctx.interrupt("Pay?")) && payment.node(state, ctx);
      const { open, errors } = await desk("pay", { pay });
      const both = [open({ lease: 1500 }), open({ lease: 1500 })];
      for (const runs of both) runs.work({ recover: true });
      const paused = await both[0].outcome(await both[0].submit({}, { runId: "r" }));
      await both[1].answer("r", answering(paused).answers);
      await payment.reached;
      await sleep(2000);
      payment.release();
      expect((await both[0].outcome("r")).status).toBe("done");
      expect([payment.signals.length, errors]).toEqual([1, []]);
    });

    it("is given the answers of a resume elsewhere, which follows it", async () => {
      const slow = held();
      const { runs, open, store, calls } = await desk("a>b a>c", { b: asks, c: slow.node });
      const first = runs.start({}, { runId: "r" });
      await until(async () => expect((await runs.get("r")).interrupts).toHaveLength(1));
      const other = open({ store: { ...store } });
      const events = collect(other.resume$("r", answering(await runs.get("r"))));
      await until(() => expect(calls).toEqual(["a", "b", "c", "b"]));
      slow.release();
      expect((await first).state.log).toEqual(["a", "b:yes", "c"]);
      const ends = brief(await events).filter((event) => event.includes("-end"));
      expect([ends.sort(), slow.signals.length]).toEqual([
        ["node-end b", "node-end c", "run-end done"],
        1,
      ]);
    });

    it("costs, beside 999 others, one write for each renewal and no read of its own", async () => {
      const slow = held();
      const [store, counts] = counted(await openStore());
      const runs = deskOn(store, "a", { a: slow.node }).open({ lease: 1500, pollInterval: 100 });
      const outcomes = Array.from({ length: 1000 }, () => runs.start({}));
      await until(() => expect(slow.signals).toHaveLength(1000));
      for (const name in counts) delete counts[name];
      await until(() => expect(counts.renew).toBeGreaterThanOrEqual(2));
      expect(Object.keys(counts).sort()).toEqual(["leased", "renew"]);
      expect([counts.renew < 10, counts.leased < 50]).toEqual([true, true]);
      slow.release();
      await Promise.all(outcomes);
    });
  });

  describe("a lease that has expired", () => {
    it("is kept by its owner for as long as nobody claims it", async () => {
      const slow = held();
      const { runs, store } = await desk("a>b", { a: slow.node });
      runs.work();
      const outcome = runs.start({}, { runId: "r" });
      await slow.reached;
      await expireLease(store, "r");
      await sleep(50);
      slow.release();
      expect([(await outcome).state.log, slow.signals.length]).toEqual([["a", "b"], 1]);
    });

    it("goes to a process that works, and the first owner's step is aborted", async () => {
      const slow = held();
      const { runs, open, store, calls } = await desk("a>b>c", { b: slow.node });
      const first = failureOf(runs.start({}, { runId: "r" }));
      await slow.reached;
      open().work();
      await expireLease(store, "r");
      expect([(await first).code, slow.signals[0].aborted]).toEqual(["CONFLICT", true]);
      slow.release();
      expect((await runs.outcome("r")).state.log).toEqual(["a", "b", "c"]);
      expect(calls).toEqual(["a", "b", "b", "c"]);
    });

    it("goes to a resume that has been following the run, with its context and its update", async () => {
      const slow = held();
      const a = (state, ctx) => (ctx.context ? { log: [ctx.context] } : slow.node(state, ctx));
      const { runs, open, store } = await desk("a", { a });
      const first = failureOf(runs.start({}, { runId: "r" }));
      await slow.reached;
      const second = open().resume("r", { context: "heir", update: { log: ["edited"] } });
      await sleep(30);
      await expireLease(store, "r");
      expect((await second).state.log).toEqual(["edited", "heir"]);
      await first;
    });

    it("does not count against a run that has committed a step since", async () => {
      const steps = Array.from({ length: 7 }, held);
      const nodes = Object.fromEntries(steps.map(({ node }, at) => [`n${at}`, node]));
      const { open, store } = await desk(Object.keys(nodes).join(">"), nodes);
      const both = [open(), open()];
      for (const runs of both) runs.work();
      await both[0].submit({}, { runId: "r" });
      for (const step of steps) {
        await step.reached;
        await expireLease(store, "r");
        await until(() => expect(step.signals).toHaveLength(2));
        await until(() => expect(step.signals[0].aborted).toBe(true));
        step.release();
      }
      expect((await both[0].outcome("r")).status).toBe("done");
    });
  });

  describe("a store that fails", () => {
    it.each([false, true])(
      "just after a step, with its commit stored: %s, runs no step again",
      async (isStored) => {
        const store = await openStore();
        const append = vi.fn(store.append);
        const fail = async (...args) => {
          if (isStored) await store.append(...args);
          throw new Error("connection reset");
        };
        const pay = (state, ctx) => (append.mockImplementationOnce(fail), logs(state, ctx));
        const { runs, calls } = deskOn({ ...store, append }, "pay>mail", { pay });
        const { state } = await runs.outcome(await runs.submit({}));
        expect([state.log, calls]).toEqual(Array(2).fill(["pay", "mail"]));
      },
    );

    it("for longer than a lease does not strand a run in the background, even without work()", async () => {
      const store = await openStore();
      let isDown = false;
      const append = (...args) =>
        isDown ? Promise.reject(new Error("down")) : store.append(...args);
      const slow = held();
      const { open, errors } = deskOn({ ...store, append }, "a", { a: slow.node });
      const runs = open({ lease: 100 });
      await runs.submit({}, { runId: "r" });
      await slow.reached;
      isDown = true;
      slow.release();
      await until(async () => expect((await store.get("r")).fence).toBeGreaterThan(1));
      isDown = false;
      expect((await runs.outcome("r")).state.log).toEqual(["a"]);
      expect(errors).toMatchObject([{ code: "STORE_FAILED" }]);
    });
  });

  describe("close()", () => {
    it("aborts a step that outlasts its timeout, and gives the run back", async () => {
      const slow = held();
      const { runs, open, store } = await desk("a>b", { b: slow.node });
      const first = failureOf(runs.start({}, { runId: "r" }));
      await slow.reached;
      await runs.close({ timeout: 20 });
      expect([(await first).code, slow.signals[0].aborted]).toEqual(["ABORTED", true]);
      expect(await store.get("r")).not.toHaveProperty("owner");
      slow.release();
      open().work({ recover: false });
      expect((await isEventually(open(), "r", "done")).state.log).toEqual(["a", "b"]);
    });

    it("gives back a run that waits for its context, input and all", async () => {
      const { open } = await desk("a");
      const runs = open({ context: () => new Promise(() => {}) });
      const first = failureOf(runs.start({ log: ["input"] }, { runId: "r" }));
      await runs.get("r");
      await runs.close({ timeout: 0 });
      await first;
      expect((await open().resume("r")).state.log).toEqual(["input", "a"]);
    });
  });

  describe.each([
    ["with names", "refund", "order"],
    ["with none", undefined, undefined],
    ["of which only the run's has a name", "refund", undefined],
    ["of which only the caller's has a name", undefined, "order"],
  ])("of two graphs %s, one", (_, refundName, orderName) => {
    async function twoGraphs(first) {
      const [store, calls, errors] = [await openStore(), [], []];
      const open = (edges, nodes, name) => {
        const graph = sketch(edges, nodes, { calls }).build({ name });
        const runs = durable(graph, { store, onError: (error) => errors.push(error) });
        onTestFinished(() => runs.close({ timeout: 0 }));
        return runs;
      };
      return {
        store,
        calls,
        refund: open("refund", { refund: first }, refundName),
        order: open("charge", {}, orderName),
      };
    }

    it.each([
      ["has failed at its first node", failing(), async () => {}],
      ["was cancelled there", () => new Promise(() => {}), ({ refund }) => refund.cancel("r")],
      ["waits for an approval", asks, async () => {}],
      ["has lost its owner", () => new Promise(() => {}), ({ store }) => expireLease(store, "r")],
    ])("does not resume the other's run that %s", async (what, first, then) => {
      const both = await twoGraphs(first);
      const { store, calls, refund, order } = both;
      const started = refund.start({}, { runId: "r" }).catch(() => {});
      await until(() => expect(calls).toEqual(["refund"]));
      await then(both);
      if (what !== "has lost its owner") await started;
      const before = await dump(store);
      const error = await failureOf(order.resume("r", answering(await refund.get("r"))));
      expect([error.code, calls, await dump(store)]).toEqual([
        "GRAPH_MISMATCH",
        ["refund"],
        before,
      ]);
    });

    it("stores an answer for the other's run, and leaves its steps to that", async () => {
      const { refund, order, calls } = await twoGraphs(asks);
      await order.answer("r", answering(await refund.start({}, { runId: "r" })).answers);
      await sleep(30);
      expect([calls, (await refund.get("r")).status]).toEqual([["refund"], "paused"]);
      expect((await refund.resume("r")).state.log).toEqual(["refund:yes"]);
    });
  });
}
