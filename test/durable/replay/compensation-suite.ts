import { describe, expect, it, vi } from "vitest";
import { GraphBuilder } from "rxfabric";
import { readRun } from "rxfabric/durable";
import { SOON, mortal, shop, throws, undoable } from "./compensation-kit.js";
import {
  Log,
  answering,
  asks,
  brief,
  collect,
  expireLease,
  failing,
  failureOf,
  graphOf,
  held,
  logs,
} from "../kit.js";

export function compensationSuite(openStore) {
  async function setUp(edges, nodesIn) {
    const world = [];
    const store = await openStore();
    const parts = shop(store, edges, nodesIn(world));
    /** Begins a run in a process that dies as soon as `reached` resolves. */
    const dieIn = async (reached) => {
      const victim = mortal(store);
      void parts
        .open({ store: victim.store })
        .start({}, { runId: "r" })
        .catch(() => {});
      await reached;
      victim.die();
      await expireLease(store, "r");
    };
    /** A process that has another graph, and so can only store commands. */
    const client = () => parts.open({}, graphOf("other"));
    return { ...parts, store, world, dieIn, client };
  }

  const hangsOnce = (body = logs) => {
    const gate = held();
    let calls = 0;
    return { reached: gate.reached, node: (...args) => (calls++ ? body : gate.node)(...args) };
  };

  describe("a run that fails", () => {
    it("is undone, latest step first, and has then ended for good", async () => {
      const seen = [];
      const { runs, world } = await setUp("a>b>c", (world) => ({
        a: undoable(world, logs, { compensate: ({ log }) => void seen.push(log) }),
        b: undoable(world, logs, { compensate: () => ({ log: ["refunded"] }) }),
        c: throws,
      }));

      const error = await failureOf(runs.start({}, { runId: "r" }));
      expect(error).toMatchObject({ code: "NODE_FAILED", node: "c" });
      expect(error.state.log).toEqual(["a", "b", "refunded"]);
      expect(world).toEqual(["a", "b", "undo b", "undo a"]);
      expect(seen).toEqual([["a"]]);
      expect(await runs.get("r")).toMatchObject({ status: "failed", state: error.state });
      expect((await failureOf(runs.resume("r"))).code).toBe("RUN_ENDED");
      expect((await failureOf(runs.notify("r", "paid"))).code).toBe("RUN_ENDED");
      expect(brief(await collect(runs.events$("r"))).slice(-9)).toEqual([
        "node-start c",
        "node-error c",
        "rollback",
        "node-start b",
        "delta b",
        "node-end b",
        "node-start a",
        "node-end a",
        "run-end failed",
      ]);
    });

    it("can be read after a retried subgraph has failed with nothing to undo", async () => {
      const { runs, world } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate: () => ({ log: ["refunded"] }) }),
        b: [graphOf("x", { x: undoable(world, throws) }), { retry: { count: 1 } }],
      }));
      await failureOf(runs.start({}, { runId: "r" }));
      expect(world).toEqual(["a", "x", "x", "undo a"]);
      expect((await runs.history("r")).at(-1).state.log).toEqual(["a", "refunded"]);
    });

    it("can be resumed if it had nothing to undo", async () => {
      const { runs, world } = await setUp("a>b", (world) => ({ a: undoable(world, failing()) }));
      await failureOf(runs.start({}, { runId: "r" }));
      expect((await runs.resume("r")).state.log).toEqual(["a", "b"]);
      expect(world).toEqual(["a", "a"]);
    });

    it("stops at a compensation that fails, and a resume goes on from there", async () => {
      const { runs, open, world } = await setUp("a>b>c>d", (world) => ({
        a: undoable(world),
        b: undoable(world, logs, { compensate: failing(3, () => {}), retry: { count: 1 } }),
        c: undoable(world),
        d: throws,
      }));

      const error = await failureOf(runs.start({}, { runId: "r" }));
      expect(error).toMatchObject({ code: "NODE_FAILED", node: "b" });
      expect(error.message).toMatch(/^The compensation of node "b" failed: out of order.*"d"/);
      expect(world.slice(3)).toEqual(["undo c"]);

      expect(await failureOf(open().resume("r"))).toMatchObject({ node: "d" });
      expect(world.slice(3)).toEqual(["undo c", "undo b", "undo a"]);
      expect((await failureOf(runs.resume("r"))).code).toBe("RUN_ENDED");
    });

    it("gives the update of such a resume to the compensations that are left", async () => {
      const needsFix = ({ log }) => (log.includes("fix") ? { log: ["fixed"] } : throws());
      const { runs } = await setUp("a>b>c", (world) => ({
        a: undoable(world, logs, { compensate: needsFix }),
        b: undoable(world, logs, { compensate: needsFix }),
        c: throws,
      }));
      await failureOf(runs.start({}, { runId: "r" }));
      const error = await failureOf(runs.resume("r", { update: { log: ["fix"] } }));
      expect(error.state.log).toEqual(["a", "b", "fix", "fixed", "fixed"]);
    });

    it("is undone when what a step wrote cannot be stored", async () => {
      const { runs, world } = await setUp("a>b", (world) => ({
        a: undoable(world),
        b: undoable(world, (_state, { once }) => once("charge", () => () => {})),
      }));
      expect((await failureOf(runs.start({}))).code).toBe("UNSTORABLE_VALUE");
      expect(world).toEqual(["a", "b", "undo b", "undo a"]);
    });

    it("is undone when it has lost its process too often", async () => {
      const { runs, store, open, world } = await setUp("a>b", (world) => ({
        a: undoable(world),
        b: undoable(world, () => new Promise(() => {})),
      }));
      for (let deaths = 1; deaths <= 5; deaths++) {
        const victim = mortal(store);
        const doomed = open({ store: victim.store });
        void (deaths === 1 ? doomed.start({}, { runId: "r" }) : doomed.resume("r")).catch(() => {});
        await vi.waitFor(() => expect(world).toHaveLength(1 + deaths), SOON);
        victim.die();
        await expireLease(store, "r");
      }
      expect(await failureOf(runs.resume("r"))).toMatchObject({ code: "WORKER_LOST", node: "b" });
      expect(world.slice(6)).toEqual(["undo a"]);
    });
  });

  describe("a cancel", () => {
    it("lets the step in flight finish, and resolves when the run is undone", async () => {
      const charge = held();
      const { runs, open, world, store } = await setUp("a>b>c", (world) => ({
        a: undoable(world),
        b: undoable(world, charge.node),
        c: undoable(world),
      }));
      const failure = failureOf(runs.start({}, { runId: "r" }));
      await charge.reached;
      const cancelled = open().cancel("r");
      await vi.waitFor(
        async () => expect((await readRun(store, "r")).haltedAt).toBeDefined(),
        SOON,
      );
      expect(charge.signals[0].aborted).toBe(false);
      charge.release();

      expect(await cancelled).toBe(true);
      expect(world).toEqual(["a", "b", "undo b", "undo a"]);
      expect((await store.get("r")).status).toBe("cancelled");
      expect((await failure).code).toBe("ABORTED");
      expect(await runs.cancel("r")).toBe(false);
      expect((await failureOf(runs.resume("r"))).code).toBe("RUN_ENDED");
    });

    it("undoes a paused run, and a step that waits only if it had begun an effect", async () => {
      const chargesAndAsks = async (state, ctx) => (await ctx.once("x", () => 1), asks(state, ctx));
      const seen = [];
      const { runs, open, world } = await setUp("a>b a>c", (world) => ({
        a: undoable(world),
        b: undoable(world, chargesAndAsks, { compensate: ({ log }) => void seen.push(log) }),
        c: undoable(world, asks),
      }));
      await runs.start({}, { runId: "r" });
      expect(await open().cancel("r")).toBe(true);
      expect(world).toEqual(["a", "b", "c", "undo b", "undo a"]);
      expect(seen).toEqual([["a"]]);
      expect(await runs.get("r")).toMatchObject({ status: "cancelled", interrupts: [] });
    });

    it("is only stored by a process without the graph, for the next that works it", async () => {
      const { runs, client, world, store, until } = await setUp("a>b", (world) => ({
        a: undoable(world),
        b: asks,
      }));
      await runs.start({}, { runId: "r", threadId: "t" });
      expect(await client().cancel("r")).toBe(true);
      expect(await store.get("r")).toMatchObject({ status: "paused", cancelling: true });
      expect((await store.getThread("t")).heldBy).toBe("r");

      runs.work();
      await until("r", "cancelled");
      expect(world).toEqual(["a", "undo a"]);
    });

    it("runs a step that a crash has cut short once more, and then undoes it", async () => {
      const charge = hangsOnce();
      const { runs, world, dieIn } = await setUp("a>b>c", (world) => ({
        b: undoable(world, charge.node),
        c: undoable(world),
      }));
      await dieIn(charge.reached);
      expect(await runs.cancel("r")).toBe(true);
      expect(world).toEqual(["b", "b", "undo b"]);
    });

    it("undoes what a called graph had done before the run paused", async () => {
      const { runs, open, world } = await setUp("a>b", (world) => {
        const called = graphOf("x>y", { x: undoable(world), y: asks });
        return { a: undoable(world), b: (_state, ctx) => ctx.call("k", called, {}) };
      });
      await runs.start({}, { runId: "r" });
      await open().cancel("r");
      expect(world).toEqual(["a", "x", "undo x", "undo a"]);
      expect((await runs.get("r")).status).toBe("cancelled");
    });
  });

  describe("a compensation", () => {
    it("can wait, while its run keeps its thread and its lock", async () => {
      const { runs, open, world, store, until } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate: asks }),
        b: asks,
      }));
      const first = await runs.start({}, { runId: "r", threadId: "t", lock: "customer" });
      await runs.submit({}, { runId: "next", lock: "customer" });
      await runs.cancel("r");

      const paused = await runs.outcome("r");
      expect(paused.interrupts).toMatchObject([{ node: "a" }]);
      expect((await store.getThread("t")).heldBy).toBe("r");
      expect((await store.get("next")).awaitsLock).toBe(true);
      expect((await failureOf(runs.resume("r", answering(first)))).code).toBe("UNKNOWN_INTERRUPT");

      const error = await failureOf(open().resume("r", answering(paused)));
      expect(error).toMatchObject({ code: "ABORTED", state: { log: ["a", "a:yes"] } });
      expect(world.slice(0, 2)).toEqual(["a", "undo a"]);
      await until("next", "paused");
    });

    it("goes on by its own work after its cancelled run has paused", async () => {
      const refund = held();
      const compensate = (state, ctx) =>
        Promise.race([refund.node(state, ctx), ctx.waitFor("skip")]);
      const { runs, world, until } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate }),
        b: asks,
      }));
      await runs.start({}, { runId: "r" });
      await runs.cancel("r");
      await until("r", "paused");
      refund.release();
      await until("r", "cancelled");
      expect(world).toEqual(["a", "undo a"]);
    });

    it("shows to watchers in the place of the steps that were stopped", async () => {
      const [mail, refund] = [held(), held()];
      const { runs } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate: refund.node }),
        b: mail.node,
      }));
      await runs.submit({}, { runId: "r" });
      const shown = [];
      runs.progress$("r").subscribe(({ running }) => shown.push(running));
      const events = collect(runs.watch$("r"));
      await mail.reached;
      const cancelled = runs.cancel("r");
      await vi.waitFor(() => expect(shown.at(-1)).toEqual(["a"]), SOON);
      refund.release();
      await cancelled;
      const own = (await events).filter(({ compensates }) => compensates);
      expect(brief(own)).toEqual(["node-start a", "delta a", "node-end a"]);
    });

    it("goes on after a crash, under the same ctx.id, which is not its step's", async () => {
      const ids = [];
      const refund = hangsOnce(() => {});
      const noting = (body) => (state, ctx) => (ids.push(ctx.id), body(state, ctx));
      const { runs, world, dieIn } = await setUp("a>b>c>d", (world) => ({
        a: undoable(world),
        b: undoable(world, noting(logs), { compensate: noting(refund.node) }),
        c: undoable(world),
        d: throws,
      }));
      await dieIn(refund.reached);
      expect(await failureOf(runs.resume("r"))).toMatchObject({ node: "d" });
      expect(world).toEqual(["a", "b", "c", "undo c", "undo b", "undo a"]);
      expect(ids).toEqual([ids[0], ids[1], ids[1]]);
      expect(ids[0]).not.toBe(ids[1]);
    });

    it("does not run for a close, and goes on after one", async () => {
      const [ship, refund] = [hangsOnce(throws), hangsOnce(() => {})];
      const { runs, open, world } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate: refund.node }),
        b: ship.node,
      }));
      const closeAt = async ({ reached }, own, outcome) => {
        const failure = failureOf(outcome);
        await reached;
        await own.close({ timeout: 0 });
        await failure;
        expect(world).toEqual(["a"]);
      };
      await closeAt(ship, runs, runs.start({}, { runId: "r" }));
      const second = open();
      await closeAt(refund, second, second.resume("r"));
      expect(await failureOf(open().resume("r"))).toMatchObject({ node: "b" });
      expect(world).toEqual(["a", "undo a"]);
    });

    it("does not run for a graph that no longer fits", async () => {
      const { runs, open, world, store } = await setUp("a>b", (world) => ({
        a: undoable(world),
        b: asks,
      }));
      const paused = await runs.start({}, { runId: "r" });
      const [body, options] = undoable(world);
      const renamed = new GraphBuilder(Log).addNode("a", body, options).setEntryPoint("a");
      const other = open({}, renamed.build({ name: "order" }));
      expect((await failureOf(other.resume("r", answering(paused)))).code).toBe("GRAPH_MISMATCH");
      expect(world).toEqual(["a"]);
      expect((await store.get("r")).status).toBe("paused");
    });

    it("does not run for the steps that a fork has copied", async () => {
      const { runs, world } = await setUp("a>b>c", (world) => ({
        a: undoable(world),
        b: undoable(world),
        c: throws,
      }));
      await failureOf(runs.start({}, { runId: "r" }));
      const [, a, b, undoB] = await runs.history("r");
      const forked = async ({ stepId }, options = {}) => {
        world.length = 0;
        await failureOf(runs.fork("r", { afterStep: stepId, ...options }));
        return [...world];
      };
      expect(await forked(a)).toEqual(["b", "undo b"]);
      expect(await forked(b)).toEqual([]);
      expect(await forked(b, { update: { log: ["more"] } })).toEqual([]);
      expect(await forked(undoB)).toEqual([]);
    });
  });

  describe("on a thread", () => {
    it('a turn that "switch" replaces is undone before the next begins, and keeps its part', async () => {
      const { runs, world } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate: () => ({ log: ["refunded"] }) }),
        b: (state, ctx) => (state.log.includes("two") ? logs(state, ctx) : asks(state, ctx)),
      }));
      const thread = runs.thread("t");
      const options = { ifBusy: "switch", keepPartial: true };
      await runs.outcome(await thread.send({ log: ["one"] }, options));
      const { state } = await runs.outcome(await thread.send({ log: ["two"] }, options));
      expect(state.log).toEqual(["one", "a", "refunded", "two", "a", "b"]);
      expect(world).toEqual(["a", "undo a", "a"]);
    });

    it("a compensation's question is answered on the thread, though another turn waits", async () => {
      const { runs } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate: asks }),
        b: asks,
      }));
      const thread = runs.thread("t");
      const first = await thread.send({});
      await runs.outcome(first);
      const second = await thread.send({}, { ifBusy: "switch" });

      await thread.answer(answering(await runs.outcome(first)).answers);
      expect((await runs.outcome(second)).interrupts).toMatchObject([{ node: "b" }]);
      expect((await runs.get(first)).state.log).toEqual(["a", "a:yes"]);
    });

    it("a failed compensation can be resumed after the thread has moved on", async () => {
      const { runs, world } = await setUp("a>b", (world) => ({
        a: undoable(world, logs, { compensate: failing(1, () => {}) }),
        b: failing(),
      }));
      const options = { threadId: "t", keepPartial: true };
      await failureOf(runs.start({ log: ["one"] }, { ...options, runId: "r" }));
      await runs.start({ log: ["two"] }, options);

      const error = await failureOf(runs.resume("r"));
      expect(error).toMatchObject({ node: "b", state: { log: ["one", "a"] } });
      expect(world).toEqual(["a", "a", "undo a"]);
      expect((await runs.thread("t").state()).log).toEqual(["two", "a", "b"]);
    });
  });
}
