import { describe, expect, it } from "vitest";
import * as z from "zod";
import { append, defineState, reducer, replace, sum } from "rxfabric";
import { answering, asks, failing, failureOf, setUp, sizeOf } from "../kit.js";

const threadId = "t";

describe("a thread", () => {
  it("hands each run the last final state, in any process", async () => {
    const { runs, elsewhere } = setUp("a");
    const other = elsewhere();
    await runs.start({ log: ["1"] }, { threadId, runId: "first" });
    await other.start({ log: ["2"] }, { threadId });
    await other.start({ log: ["x"] }, { threadId: "another" });
    expect((await runs.start({ log: ["3"] }, { threadId })).state.log.join("")).toBe("1a2a3a");
    expect((await other.get("first")).state.log).toEqual(["1", "a"]);
    expect(await runs.list({ threadId })).toHaveLength(3);
  });

  it("takes a paused run's state only when it is done", async () => {
    const { runs, elsewhere } = setUp("a>b", { b: asks });
    await runs.resume("1", answering(await runs.start({}, { threadId, runId: "1" }), 1));
    await runs.start({}, { threadId, runId: "dropped" });
    await runs.cancel("dropped");
    const paused = await runs.start({}, { threadId, runId: "2" });
    const { state } = await elsewhere().resume("2", answering(paused, 2));
    expect(state.log).toEqual(["a", "b:1", "a", "b:2"]);
  });

  it("lets one of two runs begin", async () => {
    const { runs, elsewhere } = setUp("a", { a: asks });
    const both = await Promise.allSettled(
      [runs, elsewhere()].map((r) => r.start({}, { threadId })),
    );
    expect(both.map(({ value, reason }) => value?.status ?? reason.code)).toEqual([
      "paused",
      "THREAD_BUSY",
    ]);
    expect(await runs.list()).toHaveLength(1);
  });

  it("stores nothing of a run that another overtakes while it begins", async () => {
    const { runs, store } = setUp("a");
    async function create(...args) {
      await runs.start({}, { threadId, runId: "quick" });
      return store.create(...args);
    }
    const slow = setUp("a", {}, { store: { ...store, create } });
    expect((await failureOf(slow.runs.start({}, { threadId }))).code).toBe("THREAD_BUSY");
    expect(slow.calls).toEqual([]);
    expect(await runs.list()).toMatchObject([{ runId: "quick" }]);
    expect((await runs.start({}, { threadId })).state.log).toEqual(["a", "a"]);
  });

  it("lets a failed run resume until another has finished", async () => {
    const { runs } = setUp("a", { a: failing(2) });
    await failureOf(runs.start({ log: ["1"] }, { threadId, runId: "1" }));
    await failureOf(runs.start({ log: ["2"] }, { threadId, runId: "2" }));
    expect((await runs.resume("1")).state.log).toEqual(["1", "a"]);
    expect((await failureOf(runs.resume("2"))).message).toContain("has moved on");
  });

  it("is forgotten with its last run, and not before", async () => {
    const { runs, elsewhere } = setUp("a");
    const say = async (runId) =>
      (await runs.start({ log: [runId] }, { threadId, runId })).state.log;
    await say("1");
    await say("2");
    await elsewhere().delete("1");
    expect((await say("3")).join("")).toBe("1a2a3a");
    for (const runId of ["2", "3"]) await elsewhere().delete(runId);
    expect(await say("4")).toEqual(["4", "a"]);
  });

  it("refuses a graph whose schema does not take its state", async () => {
    const { runs, store } = setUp("a");
    await runs.start({}, { threadId });
    const other = setUp("a", {}, { state: defineState({ log: sum() }), store }).runs;
    expect((await failureOf(other.start({}, { threadId }))).code).toBe("GRAPH_MISMATCH");
    expect(await runs.list()).toHaveLength(1);
  });

  it("keeps a cleared list clear, and the fields of another graph", async () => {
    const { runs, store } = setUp("a");
    const state = defineState({ visits: sum() });
    const counter = setUp("count", { count: () => ({ visits: 1 }) }, { state, store }).runs;
    await runs.start({}, { threadId });
    await counter.start({}, { threadId });
    await runs.start({ log: replace([]) }, { threadId });
    const { runId } = await counter.start({}, { threadId });
    expect((await counter.get(runId)).state).toEqual({ visits: 2 });
    expect((await runs.start({}, { threadId })).state).toEqual({ log: ["a", "a"] });
  });
});

describe("a run on a long thread stores what it changed, and not the state", () => {
  const long = Array.from({ length: 2000 }, (_, at) => `line ${at}`);

  async function expectSmall({ runs, store }, input) {
    const { runId, state } = await runs.start(input, { threadId });
    expect(await sizeOf(store, runId)).toBeLessThan(1500);
    expect((await store.readThread(threadId, 1))[0].length).toBeLessThan(400);
    expect(JSON.stringify((await runs.get(runId)).state)).toBe(JSON.stringify(state));
  }

  it("when the graph has gained a first field", async () => {
    const { runs, store } = setUp("a");
    await runs.start({ log: long }, { threadId });
    const state = defineState({ visits: sum(), log: append(z.string()) });
    await expectSmall(setUp("a", {}, { state, store }), {});
  });

  it("when a list loses its head", async () => {
    const setting = setUp("a");
    const a = ({ log }) => ({ log: log.length > 1 ? [] : long });
    await setUp("a", { a }, { store: setting.store }).runs.start({}, { threadId });
    const state = defineState({ log: reducer(z.array(z.string()), (log) => void log.shift()) });
    await expectSmall(setUp("a", {}, { state, store: setting.store }), {});
  });

  it("when a text grows", async () => {
    const state = defineState({ text: reducer(z.string(), (text, more) => text + more) });
    const setting = setUp("a", { a: () => ({ text: "." }) }, { state });
    await setting.runs.start({ text: long.join() }, { threadId });
    await expectSmall(setting, { text: "more" });
  });
});
