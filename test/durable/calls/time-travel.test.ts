import { describe, expect, it } from "vitest";
import { START, replace } from "rxfabric";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { answering, asks, dump, graphOf, logs, setUp, sketch } from "../kit.js";

const stepOf = async (runs, runId, name) =>
  (await runs.history(runId)).find(({ node }) => node === name).stepId;

describe("history", () => {
  it("gives each branch's state after each step, and runs nothing", async () => {
    const d = [logs, { actionMode: "all" }];
    const { runs, calls } = setUp("a>b>d a>child>d", { child: graphOf("x"), d });
    await runs.start({ log: ["in"] }, { runId: "r" });
    const steps = await runs.history("r");
    expect(steps.map(({ path, node, state }) => `${[...path, node]}: ${state.log}`)).toEqual([
      "start: in",
      "a: in,a",
      "b: in,a,b",
      "child,x: in,a,x",
      "child: in,a,x",
      "d: in,a,b,x,d",
    ]);
    expect(calls).toEqual(["a", "b", "d"]);
  });
});

describe("fork", () => {
  it("runs what follows the step again, and leaves the source alone", async () => {
    const { runs, store, calls } = setUp("a>b>c");
    const source = await runs.start({}, { runId: "r" });
    const before = await dump(store);
    const fork = await runs.fork("r", { afterStep: await stepOf(runs, "r", "a"), runId: "f" });
    expect(fork).toEqual({ ...source, runId: "f" });
    expect(calls).toEqual(["a", "b", "c", "b", "c"]);
    await runs.delete("f");
    expect(await dump(store)).toEqual(before);
  });

  it("lets the step's router decide again on the updated state", async () => {
    const pick = ({ log }) => (log.includes("left") ? "b" : "c");
    const graph = sketch("a b c").addConditionEdge("a", pick, { possibleTargets: ["b", "c"] });
    const runs = durable(graph.build(), { store: memoryStore() });
    await runs.start({}, { runId: "r" });
    const afterStep = await stepOf(runs, "r", "a");
    const { runId, state } = await runs.fork("r", { afterStep, update: { log: ["left"] } });
    expect(state.log).toEqual(["a", "left", "b"]);
    expect((await runs.history(runId)).map(({ node }) => node)).toEqual(["start", "a", "b"]);
  });

  it.each([
    ["start", ["in", "+", "a", "x", "y", "z"]],
    ["x", ["in", "a", "x", "+", "y", "z"]],
    ["child", ["in", "a", "x", "y", "+", "z"]],
    ["z", ["in", "a", "x", "y", "z", "+"]],
  ])("folds an update in after %s, for good", async (node, log) => {
    const { runs } = setUp("a>child>z", { child: graphOf("x>y") });
    await runs.start({ log: ["in"] }, { runId: "r" });
    const afterStep = await stepOf(runs, "r", node);
    const fork = await runs.fork("r", { afterStep, update: { log: ["+"] }, runId: "f" });
    expect(fork.state.log).toEqual(log);
    expect((await runs.history("f")).at(-1).state.log).toEqual(log);
    expect((await runs.fork("f", { afterStep })).state.log).toEqual(log);
  });

  it("has its source's metadata under its own, also for its context", async () => {
    const seen = [];
    const context = ({ metadata }) => void seen.push(metadata);
    const runs = durable(graphOf("a>b"), { store: memoryStore(), context });
    await runs.start({}, { runId: "r", metadata: { customer: "7", trial: "no" } });
    await runs.fork("r", { afterStep: START, runId: "f", metadata: { trial: "yes" } });
    await runs.fork("f", { afterStep: START, runId: "g" });
    expect(seen.slice(1)).toEqual(Array(2).fill({ customer: "7", trial: "yes" }));
    expect((await runs.get("g")).metadata).toEqual(seen[2]);

    const metadata = Object.fromEntries(Array.from({ length: 31 }, (_, key) => [key, ""]));
    const refused = runs.fork("r", { afterStep: START, runId: "h", metadata });
    await expect(refused).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
    expect(await runs.get("h")).toBeUndefined();
  });

  it("goes on from START, and its recording tells its source and its updates", async () => {
    const { runs, store } = setUp("a>b");
    await runs.start({ log: ["in"] }, { runId: "r" });
    const first = await runs.fork("r", { afterStep: START, update: { log: ["+"] }, runId: "f" });
    expect(first.state.log).toEqual(["in", "+", "a", "b"]);
    const afterStep = await stepOf(runs, "f", "a");
    await runs.fork("f", { afterStep, update: { log: ["-"] }, runId: "g" });
    expect((await readRun(store, "r")).fork).toBeUndefined();
    expect((await readRun(store, "g")).fork).toEqual({
      of: "f",
      times: [expect.any(Number), expect.any(Number)],
      updates: [
        { stepId: await stepOf(runs, "f", START), delta: { log: ["+"] } },
        { stepId: afterStep, delta: { log: ["-"] } },
      ],
    });
  });

  it("asks again what was answered after the step, and outlives its source", async () => {
    const { runs } = setUp("a>b", { b: asks });
    await runs.resume("r", answering(await runs.start({}, { runId: "r" })));
    const afterStep = await stepOf(runs, "r", "a");
    const fork = await runs.fork("r", { afterStep, update: { log: replace([]) } });
    await runs.delete("r");
    expect((await runs.resume(fork.runId, answering(fork, "no"))).state.log).toEqual(["b:no"]);
  });

  it("starts from its thread's past, and adds nothing to the thread", async () => {
    const { runs } = setUp("a>b");
    for (const runId of ["1", "2", "3"])
      await runs.start({ log: [runId] }, { runId, threadId: "t" });
    const fork = await runs.fork("2", { afterStep: await stepOf(runs, "2", "a") });
    expect(fork.state.log.join("")).toBe("1ab2ab");
    expect((await runs.get(fork.runId)).threadId).toBeNull();
    expect((await runs.start({}, { threadId: "t" })).state.log.join("")).toBe("1ab2ab3abab");
  });
});
