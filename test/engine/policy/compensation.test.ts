import { setTimeout as sleep } from "node:timers/promises";
import { interval, map, of, timeout, catchError, timer } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import {
  END,
  GraphBuilder,
  append,
  cache,
  defineMemory,
  defineState,
  sum,
  limit,
  local,
  send,
} from "rxfabric";
import { drawGraph, drawRun } from "rxfabric/draw";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import {
  decodeRecording,
  encodeRecording,
  findRaces,
  lanes,
  replay,
  simulate,
} from "rxfabric/testing";
import { throws, undoable } from "../../durable/replay/compensation-kit.js";
import { collect, failing, failureOf, graphOf, held, logs, sketch } from "../../durable/kit.js";

const after =
  (ms, body = logs) =>
  (state, ctx) =>
    timer(ms).pipe(map(() => body(state, ctx)));

const nothing = () => {};

describe("compensate", () => {
  it("must be a function", () => {
    expect(() => graphOf("a", { a: [logs, { compensate: "refund" }] })).toThrow(
      expect.objectContaining({
        code: "INVALID_GRAPH",
        message: expect.stringMatching(/compensate/),
      }),
    );
  });

  it("never runs in a run that is done", async () => {
    const world = [];
    await graphOf("a>b", { a: undoable(world) }).run({});
    expect(world).toEqual(["a"]);
  });

  it("fails as a node does for an update that does not fit", async () => {
    const graph = graphOf("a>b", { a: [logs, { compensate: () => ({ lgo: [] }) }], b: throws });
    const error = await failureOf(graph.run({}));
    expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "a" });
    expect(error.message).toMatch(/^The compensation of node "a"/);
  });

  it("sees each item of a fan-out as its step left it", async () => {
    const State = defineState({ sku: local(z.string().default("")), held: append(z.string()) });
    const released = [];
    const graph = new GraphBuilder(State)
      .addNode("split", nothing)
      .addNode("reserve", ({ sku }) => ({ held: [sku] }), {
        compensate: ({ sku, held }) => void released.push([sku, held]),
      })
      .addNode("ship", throws, { actionMode: "settled" })
      .setEntryPoint("split")
      .addConditionEdge("split", () => ["x", "y"].map((sku) => send("reserve", { sku })), {
        possibleTargets: ["reserve"],
      })
      .addEdge("reserve", "ship")
      .build();
    await failureOf(graph.run({}));
    expect(released).toEqual([
      ["y", ["y"]],
      ["x", ["x"]],
    ]);
  });

  it("undoes every turn of a loop that passes maxTurns, however many", async () => {
    let refunds = 0;
    const graph = sketch("a>a", { a: [nothing, { compensate: () => void refunds++ }] }).build();
    expect((await failureOf(graph.run({}, { maxTurns: 5000 }))).code).toBe("MAX_TURNS");
    expect(refunds).toBe(5000);
  });

  it("lets a subgraph finish in which the run passes maxTurns", async () => {
    const world = [];
    const inner = graphOf("x>y>z", { z: undoable(world) });
    const graph = graphOf("a", { a: [inner, { compensate: () => void world.push("undo a") }] });
    expect((await failureOf(graph.run({}, { maxTurns: 2 }))).code).toBe("MAX_TURNS");
    expect(world).toEqual(["z", "undo a", "undo z"]);
  });

  it("undoes a step whose router fails", async () => {
    const world = [];
    const builder = sketch("a", { a: undoable(world) });
    await failureOf(
      builder
        .addConditionEdge("a", throws, { possibleTargets: [END] })
        .build()
        .run({}),
    );
    expect(world).toEqual(["a", "undo a"]);
  });

  it("undoes a failed step once its effect has landed, and gives it the state that it had", async () => {
    const world = [];
    const charge = () => sleep(15).then(() => world.push("charged"));
    const body = (_state, { once }) => Promise.all([once("charge", charge), sleep(1).then(throws)]);
    const compensate = ({ log }) => void world.push(log);
    await failureOf(graphOf("a>b", { b: [body, { compensate }] }).run({}));
    expect(world).toEqual(["charged", ["a"]]);
  });

  it("lets a step finish whose work races a sleep", async () => {
    const world = [];
    const charge = () => sleep(10).then(() => world.push("charged"));
    const b = undoable(
      world,
      async (_state, ctx) => void (await Promise.race([charge(), ctx.sleep(5000)])),
    );
    await failureOf(graphOf("a>b a>c", { b, c: after(2, throws) }).run({}));
    expect(world).toEqual(["b", "charged", "undo b"]);
  });

  it("can remember, as can the step that is let finish", async () => {
    const budget = defineMemory("undone budget", { spent: sum() });
    const spends = (spent) => (_state, ctx) => void ctx.remember(budget, "ada", { spent });
    const b = [after(5, spends(10)), { compensate: spends(-7) }];
    await failureOf(graphOf("a>b a>c", { b, c: throws }).run({}));
    const look = async (_state, ctx) => ({ log: [`${(await ctx.recall(budget, "ada")).spent}`] });
    expect((await graphOf("a", { a: look }).run({})).log).toEqual(["3"]);
  });

  it("is found by findRaces to have no race", async () => {
    const inner = graphOf("x>y x>z", { x: undoable([]), y: undoable([], after(1)), z: throws });
    const graph = graphOf("a", { a: [inner, { onError: nothing }] });
    expect(await findRaces(graph, {}, { tries: 5, virtualTime: true })).toEqual([]);
  });

  it("neither retries nor recovers a step that fails while it is let finish", async () => {
    const world = [];
    const onError = () => void world.push("onError");
    const b = undoable(world, after(5, throws), { retry: { count: 3 }, onError });
    await simulate(graphOf("a>b a>c", { b, c: after(1, throws) }), {});
    expect(world).toEqual(["b"]);
  });

  it("does not start the steps that a cap or a limit holds back", async () => {
    for (const [options, run] of [
      [{}, { concurrency: 2 }],
      [{ use: [limit({ concurrency: 1 })] }, {}],
    ]) {
      const world = [];
      const [b, d] = [1, 2].map(() => undoable(world, after(5), options));
      await simulate(
        graphOf("a>b a>c a>d", { b, c: after(1, throws), d }),
        {},
        { ...run, until: 0 },
      );
      expect(world).toEqual(["b", "undo b"]);
    }
  });

  it("lets an endless stream go on to its next delta only", () => {
    const ticks = () => interval(3).pipe(map(() => ({ log: ["tick"] })));
    const graph = graphOf("a>b", {
      a: [ticks, { each: true, compensate: nothing }],
      b: after(1, throws),
    });
    expect(lanes(graph, {})).toEqual({
      a: "^--o--(o!)",
      "a (undo)": "------(^|)",
      b: "---^#",
      end: "------#",
    });
  });

  it("is never served by a cache, nor run for a step that one has served", async () => {
    const world = [];
    const graph = sketch("a>b", { a: undoable(world), b: throws }).build({
      use: [cache({ key: () => "same" })],
    });
    await failureOf(graph.run({}));
    await failureOf(graph.run({}));
    expect(world).toEqual(["a", "undo a"]);
  });
});

describe("after an unsubscription", () => {
  it("compensations run under a fresh signal, and report to onEvent", async () => {
    const ship = held();
    const [events, signals] = [[], []];
    const compensate = async (_state, { signal }) =>
      void signals.push((await sleep(1), signal.aborted));
    const graph = graphOf("a>b", { a: [logs, { compensate }], b: ship.node });
    graph
      .run$({}, { onEvent: (event) => events.push(event) })
      .subscribe()
      .unsubscribe();

    expect(ship.signals[0].aborted).toBe(true);
    await vi.waitFor(() =>
      expect(events.at(-1)).toMatchObject({ type: "run-end", status: "cancelled" }),
    );
    expect(signals).toEqual([false]);
    const [start] = events.filter(({ type }) => type === "node-start");
    expect(events.slice(-4, -1)).toMatchObject([
      { type: "rollback", error: { code: "ABORTED" } },
      { type: "node-start", node: "a", compensates: start.stepId },
      { type: "node-end", node: "a", compensates: start.stepId },
    ]);
  });

  it("a failed one that nobody listens for is logged", () => {
    const logged = vi.spyOn(console, "error").mockImplementation(nothing);
    const graph = graphOf("a>b", { a: [logs, { compensate: throws }], b: held().node });
    graph.run$({}).subscribe().unsubscribe();
    expect(logged.mock.calls).toMatchObject([[{ code: "NODE_FAILED", node: "a" }]]);
    logged.mockRestore();
  });
});

describe("a subgraph's pass", () => {
  it("that is retried charges anew under a new ctx.id, and repeats no other effect", async () => {
    const world = [];
    const ids = new Set();
    const effect =
      (name) =>
      (_state, { once, id }) =>
        once("k", () => void (ids.add(id), world.push(name)));
    const inner = graphOf("mail>charge>ship", {
      mail: effect("mail"),
      charge: [effect("charge"), { compensate: () => void world.push("refund") }],
      ship: failing(),
    });
    await graphOf("order", { order: [inner, { retry: { count: 1 } }] }).run({});
    expect(world).toEqual(["mail", "charge", "refund", "charge"]);
    expect(ids.size).toBe(3);
  });

  it("is undone before onError, or before middleware's fallback, goes on", async () => {
    const fallback = (_attempt, next) =>
      next().pipe(
        timeout(3),
        catchError(() => of({})),
      );
    for (const options of [
      { timeout: 3, onError: nothing },
      { use: [fallback], retry: { count: 0 } },
      { use: [fallback] },
    ]) {
      const world = [];
      const compensate = () => sleep(1);
      const inner = graphOf("x>y", { x: undoable(world, logs, { compensate }), y: after(500) });
      await graphOf("a>b", { a: [inner, options], b: () => void world.push("b") }).run({});
      expect(world).toEqual(["x", "undo x", "b"]);
    }
  });

  it("that has finished is undone with its run: its own compensation, and then its steps'", async () => {
    const world = [];
    const compensate = ({ log }) => ({ log: [`undid ${log}`] });
    const inner = graphOf("x>y", { x: undoable(world, logs, { compensate }) });
    const graph = graphOf("a>b", {
      a: [inner, { compensate: () => void world.push("undo a") }],
      b: throws,
    });
    expect((await failureOf(graph.run({}))).state.log).toEqual(["x", "y", "undid x"]);
    expect(world).toEqual(["x", "undo a", "undo x"]);
  });
});

describe("a called graph", () => {
  it("is undone before its caller hears of its failure, and not once it has returned", async () => {
    const world = [];
    const fails = graphOf("x>y", { x: undoable(world), y: throws });
    const works = graphOf("z", { z: undoable(world) });
    const a = async (_state, { call }) => {
      await call("1", fails, {}).catch(() => world.push("caught"));
      await call("2", works, {});
    };
    await failureOf(graphOf("a>b", { a, b: throws }).run({}));
    expect(world).toEqual(["x", "undo x", "caught", "z"]);
  });

  it("that loses a race is undone before its run ends", async () => {
    const world = [];
    const slow = graphOf("x>y", {
      x: undoable(world, logs, { compensate: () => sleep(2) }),
      y: after(500),
    });
    const a = (_state, { call }) => Promise.race([call("k", slow, {}), sleep(2)]);
    await graphOf("a", { a }).run({});
    expect(world).toEqual(["x", "undo x"]);
  });
});

describe("a compensation shows", () => {
  const order = (world = [], ship = after(2, throws)) =>
    graphOf("charge>ship charge>mail", {
      charge: [
        after(1),
        { compensate: after(3, () => (world.push("refund"), { log: ["refunded"] })) },
      ],
      ship,
      mail: after(9),
    });
  const LANES = {
    charge: "^|",
    ship: "-^-#",
    mail: "-^-!",
    "charge (undo)": "---^--|",
    end: "------#",
  };

  it("in a lane of its own, also after the cancel at until", async () => {
    expect(lanes(order(), {})).toEqual(LANES);
    expect((await simulate(order(), {})).lanes).toEqual(LANES);
    const cancelled = { "charge (undo)": "--^--|", end: "-----!" };
    expect(lanes(order(), {}, { until: 2 })).toMatchObject(cancelled);
    expect((await simulate(order(), {}, { until: 2 })).lanes).toMatchObject(cancelled);
  });

  it("in progress, where the steps that were stopped do not", async () => {
    const progress = await collect(order([], throws).progress$({}));
    const refunded = progress.find(({ state }) => state.log.includes("refunded"));
    expect(refunded.running).toEqual(["charge"]);
  });

  it("in pictures", async () => {
    const { events } = await simulate(order(), {});
    expect(drawRun(order(), events)).toMatch(/charge \(undo\).*done in 3 ms/s);
    expect(drawRun(order(), events)).toMatch(/mail[^<]*cancelled after 2 ms/);
    expect(drawGraph(order())).toContain(">undo<");
    expect(order().toMermaid()).toContain('charge("charge, undo")');
  });

  it.each([{}, { until: 2 }])(
    "in a recording, whose replay does not call it (%o)",
    async (options) => {
      const world = [];
      const { recording, lanes, state } = await simulate(order(), {}, options);
      expect(recording.steps.at(-1)).toMatchObject({
        node: "charge",
        compensates: recording.steps[0].stepId,
      });
      const text = encodeRecording(recording);
      expect(text).toMatch(/^rxfabric recording 2,/);
      expect(await replay(order(world), decodeRecording(text))).toMatchObject({ lanes, state });
      expect(world).toEqual([]);
      await replay(order(world), recording, { live: ["charge"] });
      expect(world).toEqual(["refund"]);
    },
  );

  it("in a stored run's recording, and not in the replay of a run that had none", async () => {
    const [world, store] = [[], memoryStore()];
    await failureOf(durable(order(), { store }).start({}, { runId: "r" }));
    const replayed = await replay(order(world), await readRun(store, "r"));
    expect(replayed).toMatchObject({ status: "failed", error: { node: "ship" } });
    expect(replayed.state.log).toContain("refunded");

    const { recording } = await simulate(order([], after(2)), {});
    expect((await replay(order(world), recording, { live: ["ship"] })).status).toBe("failed");
    expect(world).toEqual([]);
  });
});
