import { END, GraphBuilder, START, send } from "rxfabric";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { decodeRecording, encodeRecording, replay } from "rxfabric/testing";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { State, chain, logs, parallel, throws } from "../../engine/kit.js";
import { graph as v1Graph } from "../fixtures/v1-graph.js";
import { openCopyOf } from "../fixture-store.js";
import { VALUES } from "../format/stored-values.js";

const READS = ["get", "read", "readThread", "readThreadAt", "getThread", "readInbox"];

/** Reads through a store whose other methods throw. */
const read = (store, runId = "r") =>
  readRun(
    new Proxy(
      {},
      {
        get: (_, name) =>
          store[name] &&
          (READS.includes(name)
            ? store[name].bind(store)
            : throws(new Error(`${name} was called`))),
        ownKeys: () => Reflect.ownKeys(store),
        getOwnPropertyDescriptor: () => ({ enumerable: true, configurable: true }),
      },
    ),
    runId,
  );

/** Only `Date` is faked, and only `pass` moves it. */
function stored(graph) {
  vi.useFakeTimers({ toFake: ["Date"], now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  const store = memoryStore();
  const runs = durable(graph, { store });
  const again = async (options) => {
    const recording = decodeRecording(encodeRecording(await read(store)));
    vi.useRealTimers();
    return replay(graph, recording, options);
  };
  return {
    store,
    runs,
    again,
    start: (input = {}, options = {}) => runs.start(input, { runId: "r", ...options }),
  };
}
const pass = (ms) => void vi.setSystemTime(Date.now() + ms);
const takes = (ms) => (state, ctx) => (pass(ms), logs(state, ctx));
const asks = async (_, ctx) => ({
  log: [await ctx.interrupt("ok?", { key: "ok", schema: z.string() })],
});
const answer = ({ interrupts: [{ id }] }, value = "yes") => ({ answers: { [id]: value } });
const outline = ({ steps }) =>
  steps.map(({ path, node, status }) => `${[...path, node].join("/")} ${status}`);

describe("readRun", () => {
  it("gives the record, the start, and each step's times, writes, routes, questions and failures", async () => {
    const x = (state, ctx) => (
      pass(5),
      ctx.attempt === 1
        ? Promise.reject(Object.assign(new Error("busy"), { status: 429 }))
        : asks(state, ctx)
    );
    const graph = new GraphBuilder(State)
      .addNode("a", takes(10))
      .addNode("child", chain({ x: [x, { retry: { count: 1 } }] }))
      .addConditionEdge("a", async () => (pass(3), send("child", { item: 4 })), {
        possibleTargets: ["child"],
      })
      .setEntryPoint("a")
      .build();
    const { store, runs, start } = stored(graph);
    const paused = await start({ title: "t" }, { from: { total: 2 }, concurrency: 3 });
    expect((await read(store)).steps.at(-1)).toMatchObject({
      status: "unfinished",
      questions: [{ status: "open" }],
    });
    pass(100);
    const { state } = await runs.resume("r", answer(paused));

    const recording = await read(store);
    const { fence, ...record } = await store.get("r");
    expect(recording).toMatchObject({
      ...record,
      from: { total: 2 },
      input: { title: "t" },
      limits: { concurrency: 3 },
      duration: 128,
      state,
    });
    expect(recording.steps).toMatchObject([
      {
        node: "a",
        startedAt: 0,
        endedAt: 10,
        writes: [{ delta: { log: ["a"] } }],
        routes: [{ to: "child", sent: { item: 4 } }],
      },
      { node: "child", status: "done", startedAt: 13, endedAt: 128, writes: [] },
      {
        node: "x",
        path: ["child"],
        writes: [{ time: 128, delta: { log: ["yes"] } }],
        failedAttempts: [
          {
            attempt: 1,
            startedAt: 13,
            endedAt: 18,
            delay: 0,
            error: { message: "busy", status: 429 },
          },
        ],
        questions: [
          {
            key: "ok",
            value: "ok?",
            answer: "yes",
            attempt: 2,
            status: "received",
            startedAt: 23,
            endedAt: 123,
            resumedAt: 123,
          },
        ],
      },
    ]);
  });

  it("gives sleeps, timeouts and breakpoints, and replays a paused run as paused", async () => {
    const a = async (_, ctx) => void (await Promise.race([ctx.sleep(50), ctx.waitFor("paid")]));
    const { store, runs, start, again } = stored(chain({ a, b: logs, asks }));
    await start({}, { pauseBefore: ["b"] });
    pass(50);
    await runs.resume("r");
    pass(7);
    await runs.resume("r");
    expect((await read(store)).steps.map(({ waits }) => waits)).toMatchObject([
      [
        { kind: "sleep", status: "elapsed", endedAt: 50 },
        { kind: "notice", name: "paid", status: "withdrawn" },
      ],
      [{ kind: "breakpoint", status: "received", startedAt: 50, endedAt: 57 }],
      [],
    ]);
    expect(await again()).toMatchObject({ status: "paused", duration: 57, state: { log: ["b"] } });
  });

  it("gives a notice with the time at which it came", async () => {
    const pays = async (_, ctx) => ({ total: await ctx.waitFor("paid") });
    const { store, runs, start, again } = stored(chain({ pays }));
    await start();
    pass(30);
    await runs.notify("r", "paid", 80);
    await runs.outcome("r");
    expect((await read(store)).steps[0].waits).toMatchObject([
      { kind: "notice", name: "paid", value: 80, status: "received", startedAt: 0, endedAt: 30 },
    ]);
    expect(await again({ live: ["pays"] })).toMatchObject({ state: { total: 80 } });
  });

  it("leaves a question open whose answer was refused", async () => {
    const { store, runs, start } = stored(chain({ asks }));
    await expect(runs.resume("r", answer(await start(), 5))).rejects.toMatchObject({
      code: "INVALID_ANSWER",
    });
    const [question] = (await read(store)).steps[0].questions;
    expect([question.status, question.answer]).toEqual(["open", undefined]);
  });

  it("gives a failed step, and the same step again after a resume", async () => {
    let isBroken = true;
    const bad = (state, ctx) =>
      isBroken ? Promise.reject(new RangeError("no")) : logs(state, ctx);
    const { store, runs, start, again } = stored(chain({ child: chain({ ok: logs, bad }) }));
    await start().catch(() => {});
    const failed = await read(store);
    expect(outline(failed)).toEqual(["child failed", "child/ok done", "child/bad failed"]);
    expect([failed.error.code, failed.steps[2].error]).toEqual([
      "NODE_FAILED",
      new RangeError("no"),
    ]);
    isBroken = false;
    await runs.resume("r");
    expect(outline(await read(store))).toEqual([
      "child done",
      "child/ok done",
      "child/bad failed",
      "child/bad done",
    ]);
    expect((await read(store)).error).toBeUndefined();
    expect((await again()).state.log).toEqual(["ok", "bad"]);
  });

  it("keeps what a waiting subgraph wrote, when a resumed run fails beside it", async () => {
    const bad = (state, ctx) => asks(state, ctx).then(throws(new Error("no")));
    const { store, runs, start } = stored(parallel({ bad, child: parallel({ logs, asks }) }));
    const error = await runs.resume("r", answer(await start())).catch((error) => error);
    expect([error.state.log, (await read(store)).state.log]).toEqual([["logs"], ["logs"]]);
  });

  it("tells apart the attempts of subgraphs that run side by side", async () => {
    let tries = 0;
    const last = ({ item }) =>
      item === 1 && ++tries === 1 ? Promise.reject(new Error("no")) : { total: tries };
    const graph = new GraphBuilder(State)
      .addNode(
        "child",
        chain({
          first: () => ({ log: [`try ${tries}`] }),
          wait: (_, ctx) => ctx.once("k", async () => {}),
          last,
        }),
        { retry: { count: 1 } },
      )
      .addConditionEdge(START, () => [1, 2].map((item) => send("child", { item })), {
        possibleTargets: ["child"],
      })
      .build();
    const { store, start, again } = stored(graph);
    const { state } = await start();
    const firsts = (await read(store)).steps.filter(({ node }) => node === "first");
    expect(firsts.map(({ pathAttempts }) => pathAttempts)).toEqual([[1], [1], [2]]);
    const recording = await read(store);
    expect(outline(recording)).toContain("child/last failed");
    expect((await again()).state).toEqual(state);
    // Format 1 has no trace of the step that failed.
    const steps = recording.steps.filter(({ status }) => status !== "failed");
    expect((await replay(graph, { ...recording, steps })).state).toEqual(state);
  });

  it("replays what a resume wrote, once and in its place", async () => {
    const graph = chain({ both: parallel({ asks, logs }), last: logs });
    const { store, runs, start, again } = stored(graph);
    const paused = await start();
    pass(9);
    const { state } = await runs.resume("r", {
      ...answer(paused),
      update: { log: ["edited"], total: 1 },
    });
    expect((await read(store)).updates).toEqual([
      { time: 9, delta: { log: ["edited"], total: 1 } },
    ]);
    expect((await again()).state).toEqual(state);
  });

  it("replays the failure of a router, whose step is not stored and so runs live", async () => {
    const graph = new GraphBuilder(State)
      .addNode("a", logs)
      .addConditionEdge("a", throws(new Error("lost")), { possibleTargets: [END] })
      .setEntryPoint("a")
      .build();
    const { start, again } = stored(graph);
    const { message } = await start().catch((error) => error);
    expect(await again({ live: ["a"] })).toMatchObject({ status: "failed", error: { message } });
  });

  it("refuses an unknown run, and what is no store or id", async () => {
    await expect(readRun(memoryStore(), "r")).rejects.toMatchObject({ code: "UNKNOWN_RUN" });
    await expect(readRun(Promise.resolve(), "r")).rejects.toThrow("readRun(): store must be");
    await expect(readRun(memoryStore())).rejects.toThrow("readRun(): runId must be");
  });
});

describe("readRun on a store of format 1", () => {
  it("gives a finished run whole", async () => {
    const recording = await read(await openCopyOf("v1.db"), "finished");
    const stepOf = (name) => recording.steps.find(({ node }) => node === name);
    expect(recording).toMatchObject({ from: { log: ["earlier"] }, limits: { maxTurns: Infinity } });
    expect(recording.input).toEqual({ values: VALUES });
    expect(outline(recording).sort()).toEqual(
      [
        "finish",
        "gather",
        "join",
        "plan",
        "review",
        "review/approve",
        "review/talk",
        "work",
        "work",
      ].map((name) => `${name} done`),
    );
    expect(stepOf("plan")).toMatchObject({
      failedAttempts: [{ error: { message: "broken" }, delay: 0 }],
      routes: [{ sent: { item: 1 } }, { sent: { item: 2 } }],
    });
    expect(stepOf("approve").questions).toMatchObject([{ value: { receipt: 42n }, answer: "yes" }]);
  });

  it.each([
    ["finished", "done"],
    ["fork", "paused"],
    ["turn 2", "done"],
    ["turn 3", "paused"],
    ["paused", "paused"],
    ["at a breakpoint", "paused"],
    ["failed", "failed"],
    ["cancelled", "cancelled"],
  ])("replays the run %s to its stored state", async (runId, status) => {
    const recording = await read(await openCopyOf("v1.db"), runId);
    const again = await replay(v1Graph, decodeRecording(encodeRecording(recording)));
    expect([again.status, again.state]).toEqual([status, recording.state]);
  });

  it("gives runs that have not ended or begun", async () => {
    const store = await openCopyOf("v1.db");
    expect(await read(store, "crashed")).toMatchObject({
      status: "running",
      steps: [{ node: "plan" }],
    });
    const queued = await read(store, "queued");
    expect(queued).toMatchObject({
      status: "queued",
      steps: [],
      input: { log: { value: ["sent"] } },
    });
    await expect(replay(v1Graph, queued)).rejects.toThrow("has not begun");
  });
});
