import { from } from "rxjs";
import { describe, expect, test } from "vitest";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import {
  answering,
  asks,
  brief,
  collect,
  entriesOf,
  failing,
  failureOf,
  graphOf,
  held,
  logs,
  setUp,
} from "../kit.js";

const calling =
  (graph, keys = ["k"]) =>
  async (_state, { call }) => {
    const results = await Promise.all(keys.map((key) => call(key, graph, { log: [key] })));
    return { log: results.map(({ log }) => log.join(" ")) };
  };

describe("ctx.call in a durable run", () => {
  test("takes approvals in parallel calls of parallel steps after restarts, and repeats no step", async () => {
    const inner = [];
    const node = calling(graphOf("x>ask>y", { ask: asks }, { calls: inner }), ["p", "q"]);
    const { runs, elsewhere } = setUp("a>b a>c", { b: node, c: node });
    let outcome = await runs.start({}, { concurrency: 1 });
    for (const left of [4, 3, 2, 1]) {
      expect(outcome.interrupts).toHaveLength(left);
      expect((await elsewhere().get(outcome.runId)).interrupts).toEqual(outcome.interrupts);
      const answers = { [outcome.interrupts[0].id]: left };
      outcome = await elsewhere().resume(outcome.runId, { answers });
    }
    expect(outcome.state.log).toEqual([
      "a",
      "p x ask:4 y",
      "q x ask:3 y",
      "p x ask:2 y",
      "q x ask:1 y",
    ]);
    expect(
      inner
        .filter((name) => name !== "ask")
        .sort()
        .join(""),
    ).toBe("xxxxyyyy");
  });

  test("resumes to the same result after a cut at any commit, through nested calls and subgraphs", async () => {
    const calls = [];
    const noted = (body) => (state, ctx) => (calls.push(ctx.stepId), body(state, ctx));
    const flaky = noted((state, ctx) => (ctx.attempt === 1 ? failing()() : logs(state, ctx)));
    const deepest = graphOf("u>v", { u: [flaky, { retry: { count: 1 } }], v: noted(asks) });
    const middle = graphOf("m>sub>j m>n>j", {
      m: noted(logs),
      sub: graphOf("s>t", { s: noted(logs), t: noted(calling(deepest)) }),
      n: noted(asks),
      j: [
        noted(logs),
        {
          actionMode: "all",
          multiInputMergeStrategy: { all: ([a, b]) => ({ log: [...b.log, ...a.log] }) },
        },
      ],
    });
    const graph = graphOf("a>b", { a: noted(calling(middle, ["p", "q"])) });
    const finish = async (runs, outcome) => {
      while (outcome.status === "paused") outcome = await runs.resume("r", answering(outcome));
      return outcome.state;
    };
    const whole = memoryStore();
    const first = durable(graph, { store: whole });
    const uncut = await finish(first, await first.start({}, { runId: "r" }));
    expect(uncut.log).toEqual([
      ...["p", "q"].map((key) => `${key} m n:yes ${key} m s k u v:yes j`),
      "b",
    ]);

    const texts = await whole.read("r", 0);
    for (let cut = 2; cut < texts.length; cut++) {
      const before = entriesOf(texts.slice(0, cut));
      const store = memoryStore();
      const { status = "running" } = before.at(-1);
      await store.create({ runId: "r", threadId: null, queue: null, status }, texts.slice(0, cut));
      const runs = durable(graph, { store });
      calls.length = 0;
      expect(await finish(runs, await runs.resume("r"))).toEqual(uncut);
      expect(before.filter(({ type, step }) => type === "step" && calls.includes(step))).toEqual(
        [],
      );
    }
  });

  test("goes on from the failed inner step when a failed run is resumed", async () => {
    const inner = [];
    const graph = graphOf("x>y", { y: [failing(3), { retry: { count: 1 } }] }, { calls: inner });
    const { runs, elsewhere } = setUp("a", { a: calling(graph) });
    const error = await failureOf(runs.start({}));
    expect([error.node, error.path, error.state.log]).toEqual(["y", ["a"], []]);
    expect((await elsewhere().resume(error.runId)).state.log).toEqual(["k x y"]);
    expect(inner.join("")).toBe("xyyyy");
  });

  test("keeps a finished call through a retry and a restart, and starts an unfinished one afresh", async () => {
    const inner = [];
    const finishes = graphOf("x", {}, { calls: inner });
    const fails = graphOf("y>z>ask", { z: failing(), ask: asks }, { calls: inner });
    const a = async (_state, { call }) => ({
      log: [...(await call("1", finishes, {})).log, ...(await call("2", fails, {})).log],
    });
    const { runs, elsewhere } = setUp("a", { a: [a, { retry: { count: 1 } }] });
    const paused = await runs.start({});
    const { state } = await elsewhere().resume(paused.runId, answering(paused));
    expect(state.log).toEqual(["x", "y", "z", "ask:yes"]);
    expect(inner).toEqual(["x", "y", "z", "y", "z", "ask", "ask"]);
  });

  test("withdraws the questions of a call that has failed", async () => {
    const slowlyFails = () => new Promise((_, reject) => setTimeout(reject, 5, new Error("no")));
    const inner = graphOf("x>ask x>y", { ask: asks, y: slowlyFails });
    const a = (state, ctx) => calling(inner)(state, ctx).catch(() => ({ log: ["caught"] }));
    const { runs, store } = setUp("a", {
      a: async (state, ctx) => (await a(state, ctx), failing()()),
    });
    const { runId } = await failureOf(runs.start({}));
    expect(entriesOf(await store.read(runId, 0)).map(({ type }) => type)).toContain("interrupt");
    expect((await runs.get(runId)).interrupts).toEqual([]);
  });

  test("waits beside the caller's own question", async () => {
    const inner = graphOf("ask", { ask: asks });
    const a = async (state, ctx) => ({
      log: (await Promise.all([calling(inner)(state, ctx), asks(state, ctx)])).flatMap(
        ({ log }) => log,
      ),
    });
    const { runs, elsewhere } = setUp("a", { a });
    const paused = await runs.start({});
    expect(paused.interrupts.map(({ node }) => node)).toEqual(["a", "ask"]);
    const { state } = await elsewhere().resume(paused.runId, answering(paused));
    expect(state.log).toEqual(["k ask:yes", "a:yes"]);
  });

  test("pauses within a once, and within a stream whose called graph streams too", async () => {
    const inner = [];
    const source = (_state, { emitted }) => from([{ log: ["1"] }, { log: ["2"] }].slice(emitted));
    const graph = graphOf("x>ask", { x: [source, { each: true }], ask: asks }, { calls: inner });
    async function* a(_state, { emitted, once, call }) {
      for (const key of ["p", "q"].slice(emitted)) {
        yield { log: (await once(key, () => call(key, graph, {}))).log };
      }
    }
    const { runs, elsewhere } = setUp("a>b", { a: [a, { each: true }] });
    const first = await runs.start({});
    const second = await elsewhere().resume(first.runId, answering(first, "p"));
    const { state } = await elsewhere().resume(first.runId, answering(second, "q"));
    expect(state.log.join(" ")).toBe("1 ask:p 2 ask:p b 1 ask:q 2 ask:q b");
    expect(inner.filter((name) => name === "x")).toHaveLength(2);
  });

  test("gives the same winner of a race after a restart", async () => {
    const slow = held();
    const a = async (_state, { call, interrupt }) => {
      const calls = [
        call("slow", graphOf("s", { s: slow.node }), {}),
        call("quick", graphOf("q"), {}),
      ];
      const { log } = await Promise.race(calls);
      slow.release();
      await Promise.all(calls);
      await interrupt();
      return { log };
    };
    const { runs, elsewhere } = setUp("a", { a });
    const paused = await runs.start({});
    expect((await elsewhere().resume(paused.runId, answering(paused))).state.log).toEqual(["q"]);
  });

  test("can be read and forked without the called graph", async () => {
    const inner = [];
    const { runs, store } = setUp("a>b", { b: calling(graphOf("x>y", {}, { calls: inner })) });
    const { runId } = await runs.start({});
    const history = await runs.history(runId);
    expect(
      history.map(({ path, node, state }) => `${[...path, node].join("/")} ${state.log}`),
    ).toEqual(["start ", "a a", "b/x a", "b/y a", "b a,k x y"]);
    const events = (await collect(runs.events$(runId))).filter(({ type }) => type === "node-start");
    expect(brief(events).map((text, at) => `${text} ${events[at].call}`)).toEqual([
      "node-start a undefined",
      "node-start b undefined",
      "node-start b/x k",
      "node-start b/y k",
    ]);
    const { steps } = await readRun(store, runId);
    expect(
      steps.map(({ path, node, status }) => `${[...path, node].join("/")} ${status}`).sort(),
    ).toEqual(["a done", "b done", "b/x done", "b/y done"]);

    const afterStep = history[2].stepId;
    expect((await runs.fork(runId, { afterStep })).state.log).toEqual(["a", "k x y"]);
    expect(inner.join("")).toBe("xyy");
    expect((await failureOf(runs.fork(runId, { afterStep, update: {} }))).code).toBe(
      "INVALID_OPTION",
    );
  });

  test("gives GRAPH_MISMATCH if the called graph no longer fits", async () => {
    const { runs, store } = setUp("a", { a: calling(graphOf("x>ask", { ask: asks })) });
    const paused = await runs.start({});
    const changed = setUp("a", { a: calling(graphOf("w>ask", { ask: asks })) }, { store });
    const error = await failureOf(changed.runs.resume(paused.runId, answering(paused)));
    expect(error.code).toBe("GRAPH_MISMATCH");
    expect((await runs.resume(paused.runId)).state.log).toEqual(["k x ask:yes"]);
  });
});
