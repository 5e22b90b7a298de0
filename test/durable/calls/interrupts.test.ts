import { timer } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import { append, defineState, local, send } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { answering, asks, failing, failureOf, graphOf, held, logs, setUp, sketch } from "../kit.js";

const all = [logs, { actionMode: "all" }];

describe("an interrupt", () => {
  it("pauses the run, and its answer comes back from the call", async () => {
    const { runs, elsewhere, calls } = setUp("a>b>c", { b: asks });
    const paused = await runs.start({}, { runId: "r" });
    expect(paused).toEqual({
      runId: "r",
      status: "paused",
      state: { log: ["a"] },
      interrupts: [{ id: expect.any(String), node: "b", value: "b?" }],
    });
    expect(await elsewhere().resume("r", answering(paused))).toEqual({
      runId: "r",
      status: "done",
      state: { log: ["a", "b:yes", "c"] },
    });
    expect(calls).toEqual(["a", "b", "b", "c"]);
  });

  it("of two at once, lets the answered one go on and keeps the other's id", async () => {
    const { runs, calls } = setUp("a>b a>c>c2", { b: asks, c: asks });
    const [b, c] = (await runs.start({}, { runId: "r" })).interrupts;
    expect([b.node, c.node]).toEqual(["b", "c"]);
    expect(b.id).not.toBe(c.id);

    const half = await runs.resume("r", { answers: { [c.id]: 1 } });
    expect(half).toMatchObject({ status: "paused", state: { log: ["a", "c:1", "c2"] } });
    expect(half.interrupts).toEqual([b]);
    expect(calls).toEqual(["a", "b", "c", "c", "c2"]);
    const { state } = await runs.resume("r", { answers: { [b.id]: 2 } });
    expect(state.log).toEqual(["a", "b:2", "c:1", "c2"]);
  });

  it("waits for the other branches, and lists questions in logical order", async () => {
    const slow = held();
    const late = async (state, ctx) => (await slow.node(state, ctx), asks(state, ctx));
    const { runs } = setUp("a>b a>c", { b: late, c: asks });
    const outcome = runs.start({}, { onEvent: (e) => e.type === "interrupt" && slow.release() });
    expect((await outcome).interrupts.map(({ node }) => node)).toEqual(["b", "c"]);
  });

  it("may follow another in one step", async () => {
    const twice = async (_, { interrupt }) => ({ log: [await interrupt(1), await interrupt(2)] });
    const { runs } = setUp("a", { a: twice });
    const first = await runs.start({}, { runId: "r" });
    const second = await runs.resume("r", answering(first, "one"));
    expect(second.interrupts).toMatchObject([{ value: 2 }]);
    expect((await runs.resume("r", answering(second, "two"))).state.log).toEqual(["one", "two"]);
  });

  it("may be open beside another in one step", async () => {
    const both = async (_, { interrupt }) => ({ log: await Promise.all([1, 2].map(interrupt)) });
    const { runs } = setUp("a", { a: both });
    const [one, two] = (await runs.start({}, { runId: "r" })).interrupts;
    expect((await runs.resume("r", { answers: { [two.id]: "two" } })).interrupts).toEqual([one]);
    expect((await runs.resume("r")).interrupts).toEqual([one]);
    const { state } = await runs.resume("r", { answers: { [one.id]: "one" } });
    expect(state.log).toEqual(["one", "two"]);
  });

  it("cannot be swallowed by a catch", async () => {
    const { runs } = setUp("a", { a: (...args) => asks(...args).catch(() => ({ log: ["no"] })) });
    expect(await runs.start({})).toMatchObject({ status: "paused", state: { log: [] } });
  });

  it("takes back what its step had streamed", async () => {
    async function* a(state, ctx) {
      yield { log: ["draft"] };
      yield await asks(state, ctx);
    }
    const { runs } = setUp("a", { a });
    const paused = await runs.start({}, { runId: "r" });
    expect(paused.state.log).toEqual([]);
    expect((await runs.resume("r", answering(paused))).state.log).toEqual(["draft", "a:yes"]);
  });

  it("takes the same answer twice, and undefined as an answer", async () => {
    const { runs } = setUp("a", { a: asks });
    const [{ id }] = (await runs.start({}, { runId: "r" })).interrupts;
    const done = await runs.resume("r", { answers: { [id]: undefined } });
    expect(done.state.log).toEqual(["a:undefined"]);
    expect(await runs.resume("r", { answers: { [id]: undefined } })).toEqual(done);
  });

  it("takes a new answer after the first has made its step fail", async () => {
    const a = async (_, { interrupt }) => ({ log: [await interrupt()] });
    const { runs } = setUp("a", { a });
    const paused = await runs.start({}, { runId: "r" });
    expect((await failureOf(runs.resume("r", answering(paused, 5)))).code).toBe("INVALID_UPDATE");
    expect((await runs.resume("r", answering(paused, "5"))).state.log).toEqual(["5"]);
  });

  it("has an id for each item of a fan-out, and holds no place under a cap", async () => {
    const state = defineState({ log: append(z.string()), item: local(z.number()) });
    const w = async ({ item }, { interrupt }) => ({ log: [await interrupt(item)] });
    const graph = sketch("a w>j", { w, j: [logs, { actionMode: "settled" }] }, { state })
      .addConditionEdge("a", () => [1, 2, 3].map((item) => send("w", { item })), {
        possibleTargets: ["w"],
      })
      .build({ concurrency: 1 });
    const runs = durable(graph, { store: memoryStore() });
    const { interrupts } = await runs.start({}, { runId: "r" });
    expect(interrupts.map(({ value }) => value)).toEqual([1, 2, 3]);
    for (const { id, value } of interrupts.toReversed()) {
      await runs.resume("r", { answers: { [id]: `#${value}` } });
    }
    expect((await runs.get("r")).state.log).toEqual(["a", "#1", "#2", "#3", "j"]);
  });

  it("may come from onError", async () => {
    const onError = (_error, state, ctx) => asks(state, ctx);
    const { runs } = setUp("a", { a: [failing(Infinity), { onError }] });
    const paused = await runs.start({}, { runId: "r" });
    expect((await runs.resume("r", answering(paused))).state.log).toEqual(["a:yes"]);
  });

  it("stays open while another branch fails", async () => {
    const slow = held();
    const c = async (...args) => (await slow.node(...args), once(...args));
    const once = failing();
    const { runs } = setUp("a>b>d a>c>d", { b: asks, c, d: all });
    const onEvent = ({ type }) => type === "interrupt" && slow.release();
    await failureOf(runs.start({}, { runId: "r", onEvent }));
    const { state } = await runs.resume("r", answering(await runs.get("r")));
    expect(state.log).toEqual(["a", "b:yes", "c", "d"]);
  });
});

describe("an interrupt in a subgraph", () => {
  it("resumes two levels down, and repeats no inner step", async () => {
    const calls = [];
    const inner = graphOf("x>y>z", { y: asks }, { calls });
    const { runs } = setUp("a>outer>b", { outer: graphOf("m>inner", { inner }, { calls }) });
    const paused = await runs.start({}, { runId: "r" });
    expect(paused.state.log).toEqual(["a", "m", "x"]);
    const { state } = await runs.resume("r", answering(paused));
    expect(state.log).toEqual(["a", "m", "x", "y:yes", "z", "b"]);
    expect(calls).toEqual(["m", "x", "y", "y", "z"]);
  });

  it("can be answered when only the subgraph's retry asks it", async () => {
    let tries = 0;
    const x = (...args) => (tries++ === 0 ? logs(...args) : asks(...args));
    const child = graphOf("x>y", { x, y: failing() });
    const { runs } = setUp("child", { child: [child, { retry: { count: 1 } }] });
    const paused = await runs.start({}, { runId: "r" });
    expect((await runs.resume("r", answering(paused))).state.log).toEqual(["x:yes", "y"]);
  });

  it("is listed once when the subgraph's retry asks it again", async () => {
    const child = graphOf("s>x s>w>y", { x: asks, y: failing() });
    const { runs } = setUp("child", { child: [child, { retry: { count: 1 } }] });
    const { interrupts } = await runs.start({}, { runId: "r" });
    expect(interrupts).toHaveLength(1);
    expect((await runs.resume("r")).interrupts).toEqual(interrupts);
  });

  it("can be answered after a later process has retried the subgraph", async () => {
    const child = graphOf("s>x s>w>y", { x: asks, w: asks, y: failing() });
    const { runs } = setUp("child", { child: [child, { retry: { count: 1 } }] });
    const [x, w] = (await runs.start({}, { runId: "r" })).interrupts;
    expect((await runs.resume("r", { answers: { [w.id]: 1 } })).interrupts).toEqual([x]);
    const { state } = await runs.resume("r", { answers: { [x.id]: 2 } });
    expect(state.log).toEqual(["s", "x:2", "w:1", "y"]);
  });

  it("is closed when onError takes the subgraph's place", async () => {
    const child = graphOf("s>x s>w>y", { x: asks, y: failing() });
    const nodes = { child: [child, { onError: () => ({ log: ["instead"] }) }], z: failing() };
    const { runs } = setUp("child>z", nodes);
    await failureOf(runs.start({}, { runId: "r" }));
    expect(await runs.get("r")).toMatchObject({ state: { log: ["instead"] }, interrupts: [] });
  });

  it.each([
    ["a question", { x: asks }, []],
    ["a breakpoint", {}, ["x"]],
  ])("stops the subgraph's timeout for %s, also after a resume", async (_, inner, pauseBefore) => {
    vi.useFakeTimers();
    const child = [sketch("x", inner).build({ timeout: 50 }), { timeout: 50 }];
    const slow = async (_state, { interrupt }) => (await interrupt(), timer(100).forEach(() => {}));
    const { runs } = setUp("a>child a>slow", { child, slow }, { pauseBefore });
    try {
      const busy = () => timer(100).forEach(() => {});
      const first = setUp("a>child a>busy", { child, busy }, { pauseBefore }).runs.start({});
      const { interrupts } = await runs.start({}, { runId: "r" });
      const { id } = interrupts.find(({ node }) => node === "slow");
      const both = Promise.allSettled([first, runs.resume("r", { answers: { [id]: 1 } })]);
      await vi.advanceTimersByTimeAsync(200);
      expect((await both).map(({ reason }) => reason)).toEqual([undefined, undefined]);
    } finally {
      vi.useRealTimers();
    }
  });
});

describe("once", () => {
  it("charges once across a pause", async () => {
    const charge = vi.fn(async () => "receipt");
    const pay = async (_, { once, interrupt }) => ({
      log: [await once("charge", charge), await interrupt()],
    });
    const { runs, elsewhere } = setUp("pay", { pay });
    const paused = await runs.start({}, { runId: "r" });
    const { state } = await elsewhere().resume("r", answering(paused));
    expect(state.log).toEqual(["receipt", "yes"]);
    expect(charge).toHaveBeenCalledTimes(1);
  });

  it("charges once across a retry and a failure, and once more for another step", async () => {
    const charge = vi.fn();
    const after = failing(2);
    const pay = async (state, ctx) => (await ctx.once("charge", charge), after(state, ctx));
    const { runs, elsewhere } = setUp("a>b", { a: [pay, { retry: { count: 1 } }], b: pay });
    await failureOf(runs.start({}, { runId: "r" }));
    expect(charge).toHaveBeenCalledTimes(1);
    expect((await elsewhere().resume("r")).state.log).toEqual(["a", "b"]);
    expect(charge).toHaveBeenCalledTimes(2);
  });

  it("does not keep a failure", async () => {
    const charge = failing(1, () => "paid");
    const { runs } = setUp("a", { a: async (_, { once }) => ({ log: [await once("k", charge)] }) });
    await failureOf(runs.start({}, { runId: "r" }));
    expect((await runs.resume("r")).state.log).toEqual(["paid"]);
  });

  it("holds a pause up until its effect is kept", async () => {
    const charge = vi.fn(() => new Promise((resolve) => setTimeout(resolve, 10, "receipt")));
    const pay = async (_, { once, interrupt }) => ({
      log: await Promise.all([once("charge", charge), interrupt()]),
    });
    const { runs } = setUp("pay", { pay });
    const paused = await runs.start({}, { runId: "r" });
    expect((await runs.resume("r", answering(paused))).state.log).toEqual(["receipt", "yes"]);
    expect(charge).toHaveBeenCalledTimes(1);
  });

  it("keeps an effect that ends after another branch has failed the run", async () => {
    const slow = held();
    const charge = vi.fn(() => slow.node({}, { node: "paid" }));
    const pay = (_, { once }) => once("charge", charge);
    const { runs, store } = setUp("a>pay a>b", { pay, b: failing() });
    await failureOf(runs.start({}, { runId: "r" }));
    const { length } = await store.get("r");
    slow.release();
    await expect.poll(() => store.get("r")).toMatchObject({ status: "failed", length: length + 1 });
    expect((await runs.resume("r")).state.log).toEqual(["a", "paid", "b"]);
    expect(charge).toHaveBeenCalledTimes(1);
  });

  it("may hold a question, whose answer no later one gets", async () => {
    const a = async (_, { once, interrupt }) => ({
      log: [await once("k", () => interrupt("inside")), await interrupt("after")],
    });
    const { runs } = setUp("a", { a });
    const inside = await runs.start({}, { runId: "r" });
    const after = await runs.resume("r", answering(inside, "1"));
    expect((await runs.resume("r", answering(after, "2"))).state.log).toEqual(["1", "2"]);
  });
});

describe("pauseBefore", () => {
  it("stops before the node, and a resume lets it run", async () => {
    const { runs, calls } = setUp("a>b>c", {}, { pauseBefore: ["b", "c"] });
    const paused = await runs.start({}, { runId: "r" });
    expect(paused).toMatchObject({ status: "paused", interrupts: [{ node: "b" }] });
    expect(calls).toEqual(["a"]);
    expect((await runs.resume("r")).interrupts).toMatchObject([{ node: "c" }]);
    expect((await runs.resume("r")).state.log).toEqual(["a", "b", "c"]);
  });

  it("is not lifted by an answer that is sent twice", async () => {
    const { runs, calls } = setUp("a>pay", { a: asks }, { pauseBefore: ["pay"] });
    const answer = answering(await runs.start({}, { runId: "r" }));
    const atBreakpoint = await runs.resume("r", answer);
    expect(await runs.resume("r", answer)).toEqual(atBreakpoint);
    expect(calls).not.toContain("pay");
    expect((await runs.resume("r")).state.log).toEqual(["a:yes", "pay"]);
  });

  it("stops on each lap of a loop", async () => {
    const again = ({ log }) => (log.length < 3 ? "a" : "end");
    const graph = sketch("a").addConditionEdge("a", again, { possibleTargets: ["a", "end"] });
    const runs = durable(graph.build(), { store: memoryStore(), pauseBefore: ["a"] });
    const outcomes = [await runs.start({}, { runId: "r" })];
    while (outcomes.at(-1).status === "paused") outcomes.push(await runs.resume("r"));
    expect(outcomes.map(({ state }) => state.log.length)).toEqual([0, 1, 2, 3]);
  });

  it("stays with the run that was started with it, and reaches into subgraphs", async () => {
    const { runs, elsewhere } = setUp("a>child", { child: graphOf("x>y") });
    await runs.start({}, { runId: "r", pauseBefore: ["child", "y"] });
    expect(await elsewhere().resume("r")).toMatchObject({
      state: { log: ["a", "x"] },
      interrupts: [{ node: "y" }],
    });
    expect((await runs.resume("r")).status).toBe("done");
  });

  it("does not answer the node's own question", async () => {
    const { runs } = setUp("a", { a: asks }, { pauseBefore: ["a"] });
    await runs.start({}, { runId: "r" });
    const asked = await runs.resume("r");
    expect(asked.interrupts).toMatchObject([{ value: "a?" }]);
    expect((await runs.resume("r", answering(asked))).state.log).toEqual(["a:yes"]);
  });
});
