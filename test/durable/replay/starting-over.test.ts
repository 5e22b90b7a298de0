// What a node that starts over is given, and what it is refused.
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import { END } from "rxfabric";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { replay, simulate } from "rxfabric/testing";
import { passTime } from "../desk-kit.js";
import { answering, asks, failing, failureOf, graphOf, setUp, sketch } from "../kit.js";

const DAY = 24 * 3_600_000;

describe.each([
  ["without a key", undefined],
  ["with a key", { key: "refund" }],
])("a question %s", (_, options) => {
  it("is asked anew if it has changed, so an approval of 80 does not pay 8,000", async () => {
    const proposals = [80, 8000, 8000];
    const pay = vi.fn();
    const a = async (_state, ctx) => {
      const refund = proposals.shift();
      if (await ctx.interrupt({ refund }, options)) pay(refund);
    };
    const { runs, elsewhere } = setUp("a", { a });
    const first = await runs.start({});
    const second = await elsewhere().resume(first.runId, answering(first, true));
    expect(second.interrupts).toMatchObject([{ value: { refund: 8000 } }]);
    expect(pay).not.toHaveBeenCalled();
    await elsewhere().resume(first.runId, answering(second, true));
    expect(pay.mock.calls).toEqual([[8000]]);
  });

  it("fails its step at the third change in a row, and the mended code goes on", async () => {
    let draws = 0;
    const draw = () => ++draws;
    const { runs, store } = setUp("a", { a: (_state, ctx) => ctx.interrupt(draw(), options) });
    let outcome = await runs.start({}, { runId: "r" });
    for (const value of [2, 3]) {
      outcome = await runs.resume("r", answering(outcome));
      expect(outcome.interrupts).toMatchObject([{ value }]);
    }
    const error = await failureOf(runs.resume("r", answering(outcome)));
    expect(error).toMatchObject({ code: "INVALID_OPTION", node: "a" });
    expect(error.message).toContain("inside once()");

    const a = async (_state, ctx) => ({
      log: [await ctx.interrupt(await ctx.once("draw", draw), options)],
    });
    const mended = setUp("a", { a }, { store }).runs;
    const { state } = await mended.resume("r", answering(await mended.resume("r")));
    expect(state.log).toEqual(["yes"]);
  });
});

describe("after a deploy that drops a short wait", () => {
  const timesOut = (ctx, timeout) => ctx.waitFor("paid", { timeout }).catch(() => {});

  describe.each([
    ["a sleep", (ctx, ms) => ctx.sleep(ms)],
    ["a sleep until a date", (ctx, ms) => ctx.sleep(new Date(Date.now() + ms))],
    ["a timeout", timesOut],
  ])("%s", (_, wait) => {
    it.each([
      ["is open", 50],
      ["has ended", 0],
    ])("lasts its 30 days, if the one in its place %s", async (_, ms) => {
      const before = async (_state, ctx) => {
        await wait(ctx, ms);
        await ctx.interrupt("?");
      };
      const { runs, store } = setUp("a", { a: before });
      const began = Date.now();
      const paused = await runs.start({}, { runId: "r" });
      const pausedAt = Date.now();
      passTime(DAY);
      const deployed = () =>
        setUp("a", { a: (_state, ctx) => wait(ctx, 30 * DAY) }, { store }).runs;
      const { waits } = await deployed().resume("r", answering(paused));
      expect(waits[0].until).toBeGreaterThanOrEqual(began + 30 * DAY - 100);
      expect(waits[0].until).toBeLessThanOrEqual(pausedAt + 30 * DAY);
      passTime(29 * DAY + 1000);
      expect((await deployed().resume("r")).status).toBe("done");
    });
  });

  it("no deadline moves earlier", async () => {
    const sleeping = (ms) => ({
      a: async (_state, ctx) => void (await Promise.all([ctx.sleep(ms), ctx.interrupt("?")])),
    });
    const { runs, store } = setUp("a", sleeping(30 * DAY));
    const paused = await runs.start({}, { runId: "r" });
    const after = await setUp("a", sleeping(1), { store }).runs.resume("r", answering(paused));
    expect(after.waits).toEqual(paused.waits);
  });
});

it("sleeps that are made in another order keep their own deadlines", async () => {
  const a = async (_state, ctx) => {
    const lengths = ctx.attempt === 1 ? [10, DAY] : [DAY, 10];
    const first = await Promise.race(lengths.map((ms) => ctx.sleep(ms).then(() => ms)));
    if (ctx.attempt === 1) throw new Error("again");
    return { log: [String(first)] };
  };
  const { state, duration } = await simulate(graphOf("a", { a: [a, { retry: { count: 1 } }] }), {});
  expect([state.log, duration]).toEqual([["10"], 10]);
});

describe.each([
  ["a plain run", (a) => graphOf("a", { a }).run({}, { onInterrupt: () => false })],
  ["a durable run", (a) => setUp("a", { a }).runs.start({})],
])("in %s", (_, run) => {
  it.each([
    ["in a loop", async (send) => [await send("Ann"), await send("Bo")]],
    ["at once", (send) => Promise.all(["Ann", "Bo"].map(send))],
  ])("one key for two effects %s is refused", async (_, mailAll) => {
    const a = async (_state, ctx) => void (await mailAll((to) => ctx.once("mail", () => to)));
    const error = await failureOf(run(a));
    expect(error).toMatchObject({ code: "INVALID_OPTION", node: "a" });
    expect(error.message).toContain("once(`mail:${item.id}`");
  });

  it("a key whose effect has failed may be used again", async () => {
    const mail = vi.fn(failing(1, () => {}));
    await run((_state, ctx) => ctx.once("mail", mail).catch(() => ctx.once("mail", mail)));
    expect(mail).toHaveBeenCalledTimes(2);
  });

  const soon = () => new Promise((resolve) => setTimeout(resolve, 5));
  it.each([
    ["interrupt", (_state, ctx) => (ctx.interrupt("Pay?") ? { log: ["paid"] } : {})],
    ["interrupt", async (_state, ctx) => void (ctx.interrupt("Pay?") && (await soon()))],
    [
      "interrupt",
      async function* (_state, ctx) {
        if (ctx.interrupt("Pay?")) yield { log: ["paid"] };
      },
    ],
    ["sleep", (_state, ctx) => void ctx.sleep(DAY)],
    ["waitFor", (_state, ctx) => (ctx.waitFor("paid") ? { log: ["shipped"] } : {})],
  ])("%s() that nobody awaits fails the step", async (method, a) => {
    const error = await failureOf(run(a));
    expect(error).toMatchObject({ code: "INVALID_OPTION", node: "a" });
    expect(error.message).toContain(`await ctx.${method}(`);
  });
});

describe("a schema with an async refinement", () => {
  const isKnown = (name) => new Promise((resolve) => setTimeout(resolve, 2, name === "Ann"));
  const schema = z.string().refine(isKnown, "nobody has this name");

  it("refuses one answer, and takes the next", async () => {
    const a = async (_state, ctx) => ({ log: [await ctx.interrupt("Who?", { schema })] });
    const { runs, graph } = setUp("a", { a });
    const paused = await runs.start({}, { runId: "r" });
    const error = await failureOf(runs.resume("r", answering(paused, "Bo")));
    expect([error.code, error.message]).toEqual([
      "INVALID_ANSWER",
      expect.stringMatching("nobody"),
    ]);
    expect((await runs.resume("r", answering(paused, "Ann"))).state.log).toEqual(["Ann"]);
    expect((await graph.run({}, { onInterrupt: () => "Ann" })).log).toEqual(["Ann"]);
  });
});

describe("a step whose router has failed", () => {
  const routed = (a, router, calls) =>
    sketch("a", { a }, { calls })
      .addConditionEdge("a", router, { possibleTargets: [END] })
      .build();
  const toEnd = () => END;

  it.each([
    ["a node", undefined, ["a"]],
    ["a subgraph", graphOf("x>y"), ["x", "y"]],
  ])("keeps the writes of %s, for a replay and for a resume", async (_, a, log) => {
    const store = memoryStore();
    const calls = [];
    const runs = durable(routed(a, failing(2, toEnd), calls), { store });
    await failureOf(runs.start({}, { runId: "r" }));
    expect((await replay(routed(a, toEnd), await readRun(store, "r"))).state.log).toEqual(log);
    await failureOf(runs.resume("r"));
    expect((await runs.resume("r")).state.log).toEqual(log);
    expect(calls).toEqual(a ? [] : ["a"]);
    expect((await runs.history("r")).filter(({ node }) => node === "a")).toHaveLength(1);
  });

  it("runs again if the resume has an update", async () => {
    const store = memoryStore();
    const replies = ["nonsense", END];
    const graph = routed(
      () => ({ log: [replies.shift()] }),
      ({ log }) => log[0],
    );
    const runs = durable(graph, { store });
    await failureOf(runs.start({}, { runId: "r" }));
    expect((await runs.resume("r", { update: {} })).state.log).toEqual([END]);
    expect((await readRun(store, "r")).steps).toMatchObject([
      { writes: [{ delta: { log: [END] } }] },
    ]);
  });

  it("runs again if its answer is corrected", async () => {
    const router = ({ log }) => (log[0] === "a:yes" ? END : "nowhere");
    const runs = durable(routed(asks, router), { store: memoryStore() });
    const paused = await runs.start({}, { runId: "r" });
    await failureOf(runs.resume("r", answering(paused, "yse")));
    expect((await runs.resume("r", answering(paused))).state.log).toEqual(["a:yes"]);
  });
});
