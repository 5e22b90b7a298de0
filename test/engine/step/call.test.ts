import { AsyncLocalStorage } from "node:async_hooks";
import { NEVER } from "rxjs";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { GraphBuilder, defineState, limit } from "rxfabric";
import {
  chain,
  endless,
  failureOf,
  fakeClock,
  fanOut,
  logs,
  logsAfter,
  recording,
  throws,
  tick,
  timed,
  valuesOf,
} from "../kit.js";

const calling =
  (graph, input = {}) =>
  async (_state, { call }) => ({ log: (await call("k", graph, input)).log });

const asks = async (_state, { interrupt }) => ({ log: [await interrupt("?")] });

describe("ctx.call", () => {
  test("runs a graph on a state of its own, and gives its final state", async () => {
    const inner = chain({ x: ({ title }) => ({ total: 5, log: [title] }), y: logs });
    const b = async (_state, { call }) => ({
      title: (await call("k", inner, { title: "in" })).log.join(),
    });
    const states = await valuesOf(chain({ a: logs, b }).states$({ title: "out" }));
    expect(states.at(-1)).toMatchObject({ log: ["a"], title: "in,y", total: 0 });
    expect(states.filter(({ total }) => total > 0)).toEqual([]);
  });

  test("reports its steps under the caller's path, with the call's key", async () => {
    const { onEvent, of } = recording();
    const inner = chain({ x: logs });
    const a = async (_state, { call }) =>
      void (await Promise.all(["p", "q"].map((key) => call(key, inner, {}))));
    await chain({ a }).run({}, { onEvent });
    const starts = of("node-start");
    expect(starts.map(({ path, node, call }) => [...path, node, call])).toEqual([
      ["a", undefined],
      ["a", "x", "p"],
      ["a", "x", "q"],
    ]);
    expect(new Set(starts.map(({ stepId }) => stepId)).size).toBe(3);
    expect(of("run-start")).toHaveLength(1);
  });

  test("gives up its place under every cap, and its steps take theirs", async () => {
    fakeClock();
    const w = [calling(chain({ x: logsAfter(10) })), { concurrency: 1 }];
    for (const options of [{ concurrency: 1 }, { use: [limit({ concurrency: 1 })] }]) {
      const start = Date.now();
      const { value, at } = await timed(fanOut(3, w, options).run({}));
      expect([value.log.join(""), at - start]).toEqual(["axxxj", 30]);
    }
  });

  test("is cancelled with the run, and when its step ends first", async () => {
    const signals = [];
    const inner = chain({ x: (_state, { signal }) => (signals.push(signal), NEVER) });
    const subscription = chain({ a: calling(inner) })
      .run$({})
      .subscribe();
    await tick();
    subscription.unsubscribe();
    const racing = (_state, { call, sleep }) => Promise.race([call("k", inner, {}), sleep(1)]);
    await chain({ racing }).run({});
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
  });

  test("is bound by its caller's timeout and its own, but not while it waits", async () => {
    fakeClock();
    const slow = { x: logsAfter(100) };
    const byCaller = await timed(chain({ a: [calling(chain(slow)), { timeout: 10 }] }).run({}));
    expect([byCaller.error.code, byCaller.error.node, byCaller.at]).toEqual(["TIMEOUT", "a", 10]);
    const byOwn = await timed(chain({ a: calling(chain(slow, { timeout: 5 })) }).run({}));
    expect(byOwn.error.message).toMatch(/^The graph called by node "a" timed out after 5 ms/);
    const sleeping = chain({ x: (_state, { sleep }) => sleep(100), y: logs });
    const patient = await timed(chain({ a: [calling(sleeping), { timeout: 10 }] }).run({}));
    expect(patient.value.log).toEqual(["y"]);
  });

  test("counts toward maxTurns, and a recursion has a bound", async () => {
    const spins = chain({ a: calling(endless(logs)) }, { maxTurns: 20 });
    expect((await failureOf(spins.run({}))).code).toBe("MAX_TURNS");
    const itself = chain({ a: (state, ctx) => calling(itself)(state, ctx) });
    expect((await failureOf(itself.run({}))).code).toBe("LIMIT_EXCEEDED");
  });

  test("has the run's middleware and context, and the async context of the call", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const use = [({ path, node }, next) => (seen.push([...path, node].join("/")), next())];
    const inner = chain({
      x: logsAfter(1),
      y: (_state, { context }) => ({ log: [context, storage.getStore()] }),
    });
    const a = (state, ctx) => storage.run("within", () => calling(inner)(state, ctx));
    const { log } = await chain({ a }).run({}, { use, context: "deps" });
    expect([log, seen]).toEqual([
      ["x", "deps", "within"],
      ["a", "a/x", "a/y"],
    ]);
  });

  test("is not repeated by a retry once it has finished, and keeps its answers if it has not", async () => {
    const counts = { done: 0, asked: 0, failed: 0 };
    const finishes = chain({ x: () => ({ total: ++counts.done }) });
    const fails = chain({ asks, y: () => void (counts.failed++ < 2 && throws(new Error("no"))()) });
    const a = async (_state, { call }) => ({
      total: (await call("first", finishes, {})).total,
      log: (await call("second", fails, {})).log,
    });
    const onInterrupt = () => `answer ${++counts.asked}`;
    const state = await chain({ a: [a, { retry: { count: 2 } }] }).run({}, { onInterrupt });
    expect([state.total, state.log, counts]).toEqual([
      1,
      ["answer 1"],
      { done: 1, asked: 1, failed: 3 },
    ]);
  });

  test("rejects with the inner failure, which the node may catch", async () => {
    const cause = new Error("no");
    const inner = chain({ x: throws(cause) });
    const error = await failureOf(chain({ a: calling(inner) }).run({}));
    expect(error).toMatchObject({ code: "NODE_FAILED", node: "x", path: ["a"], cause });
    const catches = (state, ctx) =>
      calling(inner)(state, ctx).catch(() => calling(chain({ y: logs }))(state, ctx));
    expect((await chain({ catches }).run({})).log).toEqual(["y"]);
  });

  test("is made once for one key", async () => {
    let runs = 0;
    const inner = chain({ x: () => ({ total: ++runs }) });
    const twice =
      (second) =>
      async (_state, { call }) => ({
        total:
          (await call("k", inner, { title: "a" })).total + (await call("k", inner, second)).total,
      });
    expect((await chain({ a: twice({ title: "a" }) }).run({})).total).toBe(2);
    const error = await failureOf(chain({ a: twice({ title: "b" }) }).run({}));
    expect([error.code, error.message]).toEqual([
      "INVALID_OPTION",
      'In node "a", the key "k" is that of two different calls. Give each its own.',
    ]);
  });

  test("refuses what is no graph, and an input that does not fit", async () => {
    const noGraph = await failureOf(chain({ a: calling(logs) }).run({}));
    expect([noGraph.code, noGraph.node]).toEqual(["INVALID_OPTION", "a"]);
    const needy = new GraphBuilder(defineState({ n: z.number() }))
      .addNode("x", () => {})
      .setEntryPoint("x")
      .build();
    const misfit = await failureOf(chain({ a: calling(needy, { n: "one" }) }).run({}));
    expect(misfit.code).toBe("INVALID_UPDATE");
    expect(misfit.message).toMatch(/^The call in node "a" gave an invalid update: .*n/);
  });
});
