import { describe, expect, it } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { findRaces, lanes, record, sequentialIds, simulate } from "rxfabric/testing";
import { answering, failureOf, graphOf, held, setUp } from "../kit.js";

const logsId = (_state, { id }) => ({ log: [id] });
const never = () => new Promise(() => {});

describe("ctx.id", () => {
  const graph = graphOf("a>b", { a: logsId, b: logsId });

  it("is a UUID of its own for each step of each plain run, also under one runId", async () => {
    const states = [await graph.run({}, { runId: "r" }), await graph.run({}, { runId: "r" })];
    const recordings = [await record(graph, {}), await record(graph, {})];
    const ids = [...states, ...recordings.map(({ state }) => state)].flatMap(({ log }) => log);
    expect(new Set(ids).size).toBe(8);
    for (const id of ids) expect(id).toMatch(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/);
  });

  it("is the same in every attempt, in onError, and after a restart", async () => {
    const seen = [];
    const body = async (_state, ctx) => {
      seen.push(ctx.id);
      await ctx.interrupt("?");
      throw new Error("no");
    };
    const onError = (_error, state, ctx) => logsId(state, ctx);
    const { runs, elsewhere } = setUp("a", { a: [body, { retry: { count: 1 }, onError }] });
    const paused = await runs.start({});
    const { state } = await elsewhere().resume(paused.runId, answering(paused));
    expect(seen).toEqual(Array(3).fill(state.log[0]));
  });

  it("is new for a run that is deleted and made again, and for a fork's new steps", async () => {
    const runs = durable(graph, { store: memoryStore() });
    const first = await runs.start({}, { runId: "r" });
    await runs.delete("r");
    await new Promise((resolve) => setTimeout(resolve, 3));
    const second = await runs.start({}, { runId: "r" });
    const { stepId } = (await runs.history("r")).find(({ node }) => node === "a");
    const fork = await runs.fork("r", { afterStep: stepId });
    expect(fork.state.log[0]).toBe(second.state.log[0]);
    expect(new Set([first, second, fork].flatMap(({ state }) => state.log)).size).toBe(5);
  });

  it("recurs in a test that is run again, and not in its next turn", async () => {
    const { state } = await simulate(graph, {});
    expect((await simulate(graph, {})).state).toEqual(state);
    expect(new Set((await simulate(graph, {}, { from: state })).state.log).size).toBe(4);
    const counted = () => graph.run({}, { newId: sequentialIds() });
    expect(await counted()).toEqual(await counted());

    const seen = [];
    const noting = graphOf("a", { a: (_state, { id }) => void seen.push(id) });
    lanes(noting, {});
    lanes(noting, {});
    expect(seen).toEqual([expect.any(String), seen[0]]);
  });

  it.each([false, true])("is no race (virtualTime: %s)", async (virtualTime) => {
    expect(await findRaces(graph, {}, { tries: 3, virtualTime })).toEqual([]);
  });
});

describe("once with repeat: false", () => {
  const charging = (effect) => async (_state, ctx) => {
    const charged = ctx.once("charge", () => effect(ctx), { repeat: false });
    return { log: [await charged.catch((error) => error.code ?? Promise.reject(error))] };
  };

  /** What another process finds if this one dies now. */
  async function copyOf(store, runId) {
    const copy = memoryStore();
    await copy.create(await store.get(runId), await store.read(runId, 0));
    return copy;
  }

  it("does not run an effect again that its process died in", async () => {
    const charge = held();
    const { runs, store } = setUp("a", { a: charging((ctx) => charge.node({}, ctx).then(String)) });
    const running = runs.start({}, { runId: "r" });
    await charge.reached;
    const after = setUp("a", { a: charging(() => "again") }, { store: await copyOf(store, "r") });
    expect((await after.runs.resume("r")).state.log).toEqual(["EFFECT_UNKNOWN"]);
    charge.release();
    await running;
  });

  it("runs one again that failed by itself, also in another process", async () => {
    let calls = 0;
    const charge = () => (++calls === 1 ? Promise.reject(new Error("declined")) : "paid");
    const { runs, elsewhere } = setUp("a", { a: charging(charge) });
    const { runId } = await failureOf(runs.start({}));
    expect((await elsewhere().resume(runId)).state.log).toEqual(["paid"]);
  });

  it("does not take a pause within the effect for a crash", async () => {
    const { runs, elsewhere } = setUp("a", { a: charging((ctx) => ctx.interrupt("PIN?")) });
    const paused = await runs.start({});
    const { state } = await elsewhere().resume(paused.runId, answering(paused, "1234"));
    expect(state.log).toEqual(["1234"]);
  });

  it("does not run one again that a timeout aborted", async () => {
    let calls = 0;
    const charge = ({ signal }) =>
      new Promise((_, reject) => {
        calls++;
        signal.addEventListener("abort", () => reject(signal.reason));
      });
    const graph = graphOf("a", { a: [charging(charge), { timeout: 10, retry: { count: 1 } }] });
    expect([(await simulate(graph, {})).state.log, calls]).toEqual([["EFFECT_UNKNOWN"], 1]);
  });

  it("refuses an option that it does not know", async () => {
    const graph = graphOf("a", { a: (_state, ctx) => ctx.once("k", never, { repeat: "no" }) });
    const { code, message } = await failureOf(graph.run({}));
    expect(code).toBe("INVALID_OPTION");
    expect(message).toMatch(/node "a".*repeat/);
  });
});
