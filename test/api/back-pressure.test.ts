import { setTimeout as sleep } from "node:timers/promises";
import { END, GraphBuilder, START, cache, defineState, limit, send, sum } from "rxfabric";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";

const State = defineState({ count: sum() });
const MANY = 5000;

const one = () => ({ count: 1 });

const loopOf = (node, builder = new GraphBuilder(State).setEntryPoint("step")) =>
  builder
    .addNode("step", node)
    .addConditionEdge("step", ({ count }) => (count < MANY ? "step" : END), {
      possibleTargets: ["step", END],
    })
    .build();

const GRAPHS = {
  "a loop": (work) => loopOf(work),
  "an async loop": (work) => loopOf(async () => work()),
  "a generator": (work) =>
    new GraphBuilder(State)
      .addNode("tokens", async function* () {
        for (let at = 0; at < MANY; at++) yield work();
      })
      .setEntryPoint("tokens")
      .build(),
  "a fan-out under a cap": (work) =>
    new GraphBuilder(State)
      .addNode("item", async () => work())
      .addConditionEdge(START, () => Array.from({ length: MANY }, () => send("item", {})), {
        possibleTargets: ["item"],
      })
      .build({ concurrency: 10 }),
};

it.each(Object.keys(GRAPHS))("holds %s back for its reader, and loses nothing", async (name) => {
  let calls = 0;
  const events = GRAPHS[name](() => (calls++, one())).stream({});
  await events.next();
  await sleep(50);
  expect(calls).toBeLessThanOrEqual(1001);
  let deltas = 0;
  let last;
  for await (last of events) if (last.type === "delta") deltas++;
  expect([deltas, last.status, last.state.count]).toEqual([MANY, "done", MANY]);
});

it("does not count the reader's time against a timeout", async () => {
  vi.useFakeTimers({
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"],
  });
  try {
    const tokens = async function* () {
      for (let at = 0; at < MANY; at++) yield one();
    };
    const graph = new GraphBuilder(State)
      .addNode("tokens", tokens, { timeout: 1000 })
      .setEntryPoint("tokens")
      .build({ timeout: 1000 });
    const events = graph.stream({});
    await events.next();
    await new Promise(setImmediate);
    vi.advanceTimersByTime(10_000);
    let last;
    const read = async () => {
      for await (last of events);
    };
    let isOver = false;
    const reading = read().finally(() => (isOver = true));
    // The run rests on a timer now and then.
    for (; !isOver; await new Promise(setImmediate)) vi.advanceTimersByTime(1);
    await reading;
    expect(last.status).toBe("done");
  } finally {
    vi.useRealTimers();
  }
});

it.each(["leaves", "aborts"])("undoes a run that is held back when its reader %s", async (how) => {
  const compensate = vi.fn();
  const builder = new GraphBuilder(State)
    .addNode("book", one, { compensate })
    .setEntryPoint("book")
    .addEdge("book", "step");
  const step = vi.fn(one);
  const stop = new AbortController();
  const events = loopOf(step, builder).stream({}, { signal: stop.signal });
  await events.next();
  const calls = step.mock.calls.length;
  if (how === "leaves") await events.return();
  else stop.abort();
  await vi.waitFor(() => expect(compensate).toHaveBeenCalledOnce());
  expect(step).toHaveBeenCalledTimes(calls);
});

describe("a reader that has stalled", () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());
  const pass = (ms = 1) => vi.advanceTimersByTimeAsync(ms);
  const after = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

  const flood = ({ emit }) => {
    for (let at = 0; at < 1000; at++) emit(at);
  };
  const graphOf = (node, options, copies = 1) =>
    new GraphBuilder(State)
      .addNode("work", node, options)
      .addConditionEdge(START, () => Array.from({ length: copies }, () => send("work", {})), {
        possibleTargets: ["work"],
      })
      .build();

  /** Reads one event. Gives the function that reads the rest, and gives the last. */
  async function stall(graph, options?) {
    const events = graph.stream({}, options);
    await events.next();
    await pass();
    return async () => {
      let last;
      for await (last of events);
      return last;
    };
  }

  /** What a promise has given after some time, if it has. */
  async function within(ms: number, promise: Promise<unknown>) {
    let result;
    void promise.then((value) => (result = value));
    await pass(ms);
    return result;
  }

  const NODES = {
    "has its result": async (_state, ctx) => (flood(ctx), one()),
    "is between two deltas": async function* (_state, ctx) {
      flood(ctx);
      yield {};
      yield one();
    },
    sleeps: async (_state, ctx) => (flood(ctx), await ctx.sleep(5), one()),
    "calls a graph": async (_state, ctx) => (flood(ctx), ctx.call("inner", graphOf(one, {}), {})),
  };

  it.each(Object.keys(NODES))("leaves to other runs the places of a node that %s", async (name) => {
    const use = [limit({ concurrency: 1 }), limit({ concurrency: 1 })];
    const readOn = await stall(graphOf(NODES[name], { use }, 3));
    expect(await within(1, graphOf(one, { use }).run({}))).toEqual({ count: 1 });
    expect(await within(1000, readOn())).toMatchObject({ status: "done", state: { count: 3 } });
  });

  it("keeps the place of a node that is still at work", async () => {
    const use = [limit({ concurrency: 1 })];
    await stall(graphOf(async (_state, ctx) => (flood(ctx), await after(100), one()), { use }));
    const other = graphOf(one, { use }).run({});
    expect(await within(90, other)).toBeUndefined();
    expect(await within(20, other)).toEqual({ count: 1 });
  });

  it("waits for its place again when it reads on, which uses none of the timeout", async () => {
    const use = [limit({ concurrency: 1 })];
    const order = [];
    const tokens = async function* (_state, ctx) {
      flood(ctx);
      yield one();
      order.push("stalled");
    };
    const readOn = await stall(graphOf(tokens, { use, timeout: 50 }));
    void graphOf(async () => (await after(500), void order.push("other")), { use }).run({});
    expect(await within(1000, readOn())).toMatchObject({ status: "done" });
    expect(order).toEqual(["other", "stalled"]);
  });

  it("uses up no rate for the steps that it holds back, and keeps to it afterwards", async () => {
    const use = [limit({ rate: { count: 1, per: 100 } })];
    const began = Date.now();
    const starts = [];
    const note = () => void starts.push(Math.floor((Date.now() - began) / 100));
    const readOn = await stall(graphOf((_state, ctx) => (note(), flood(ctx)), { use }, 3));
    await within(100, graphOf(note, { use }).run({}));
    expect(await within(1000, readOn())).toMatchObject({ status: "done" });
    expect(starts).toEqual([0, 1, 2, 3]);
  });

  it("holds up no run that would share its cached call", async () => {
    const graph = graphOf(NODES["has its result"], { use: [cache({ key: () => "same" })] });
    await stall(graph);
    expect(await within(1, graph.run({}))).toEqual({ count: 1 });
  });

  it("still fills the cache when it reads on", async () => {
    const node = vi.fn(NODES["has its result"]);
    const graph = graphOf(node, { use: [cache({ key: () => "same" })] });
    await within(100, (await stall(graph))());
    expect(await within(1, graph.run({}))).toEqual({ count: 1 });
    expect(node).toHaveBeenCalledOnce();
  });

  it("lets a compensation under the same limit run when it leaves", async () => {
    const compensate = vi.fn();
    const use = [limit({ concurrency: 1 })];
    const events = graphOf(NODES["has its result"], { use, compensate }).stream({});
    await events.next();
    await pass();
    await events.return();
    await pass();
    expect(compensate).toHaveBeenCalledOnce();
  });
});
