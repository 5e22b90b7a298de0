import { readFileSync } from "node:fs";
import {
  END,
  GraphBuilder,
  appendMessages,
  defineState,
  extendMessage,
  limit,
  reducer,
  replace,
  send,
  sum,
} from "rxfabric";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { decodeRecording, encodeRecording, record, replay, simulate } from "rxfabric/testing";
import { endWith, map, range, timer } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import { State, chain, failureOf, fanOut, logs, parallel, throws } from "../engine/kit.js";
import { graph as fixtureGraph, options as fixtureOptions } from "./fixtures/v1-graph.js";
import { graph as undoneGraph } from "./fixtures/v2-graph.js";
import { DAY, answers, flaky, sleep, takes } from "./kit.js";

const asks = async (_, ctx) => ({ log: [await ctx.interrupt("ok?", { key: "ok" })] });
const hangs = () => new Promise(() => {});
const boom = new Error("boom");
const recordingOf = async (graph, options = {}, input = {}) =>
  (await simulate(graph, input, { now: 0, ...options })).recording;

const essence = ({ lanes, state, status, duration, error }) => ({
  lanes,
  state,
  status,
  duration,
  error: [error?.code, error?.message],
});

const routed = (router, nodes = { b: takes(2), c: takes(3) }, state = State) =>
  Object.entries(nodes)
    .reduce(
      (builder, [name, node]) => builder.addNode(name, node),
      new GraphBuilder(state).addNode("a", () => {}),
    )
    .addConditionEdge("a", router, { possibleTargets: [...Object.keys(nodes), END] })
    .setEntryPoint("a")
    .build();

describe("a recording", () => {
  it("holds each step's times, writes, routes, waits and failures", async () => {
    const x = async (state, ctx) => {
      await flaky(1, 2)(state, ctx);
      await Promise.race([ctx.sleep(5), ctx.waitFor("never")]);
      return asks(state, ctx);
    };
    const graph = routed(() => send("b", { item: 4 }), {
      b: chain({ x: [x, { retry: { count: 1, delay: 10 } }] }),
    });
    const recording = await recordingOf(
      graph,
      { onInterrupt: answers("yes", 100), from: { total: 2 }, concurrency: 3 },
      { title: "t" },
    );
    expect(recording).toMatchObject({
      status: "done",
      duration: 119,
      from: { total: 2 },
      input: { title: "t" },
      limits: { concurrency: 3 },
      state: { log: ["yes"] },
    });
    expect(recording.steps).toMatchObject([
      { node: "a", path: [], writes: [], routes: [{ to: "b", sent: { item: 4 } }] },
      { node: "b", status: "done", startedAt: 0, endedAt: 119 },
      {
        node: "x",
        path: ["b"],
        writes: [{ time: 119, delta: { log: ["yes"] } }],
        failedAttempts: [
          { attempt: 1, startedAt: 0, endedAt: 2, delay: 10, error: { status: 429 } },
        ],
        waits: [
          { kind: "sleep", attempt: 2, status: "elapsed", startedAt: 14, endedAt: 19 },
          { kind: "notice", name: "never", status: "withdrawn" },
        ],
        questions: [
          {
            key: "ok",
            value: "ok?",
            answer: "yes",
            status: "received",
            startedAt: 19,
            endedAt: 119,
          },
        ],
      },
    ]);
  });

  it("is made by record() in real time, of a failed run too", async () => {
    const reads = async () => ({
      title: (await import("node:fs/promises").then((fs) => fs.stat("."))).isDirectory() + "",
    });
    const graph = chain({ reads, both: parallel({ slow: hangs, bad: throws(boom) }) });
    const recording = await record(graph, {});
    expect(recording).toMatchObject({
      status: "failed",
      error: { cause: boom },
      state: { title: "true" },
    });
    expect(recording.steps.map(({ node, status }) => `${node} ${status}`)).toEqual([
      "reads done",
      "both failed",
      "slow unfinished",
      "bad failed",
    ]);
    expect(await replay(graph, recording)).toMatchObject({
      status: "failed",
      error: { cause: boom, node: "bad" },
      state: recording.state,
    });
    await expect(record(graph, { titel: "" })).rejects.toMatchObject({ code: "INVALID_UPDATE" });
  });
});

describe("replay", () => {
  const onInterrupt = answers("yes", 40);
  const notices = timer(30).pipe(map(() => ({ name: "paid", value: 5 })));
  const failsAfter = (wait) => async (state, ctx) => {
    for (let n = 0; n < ctx.attempt; n++) await wait(ctx, n);
    return flaky(2, 3)(state, ctx);
  };
  async function* streams() {
    for (const token of "abc") yield (await sleep(5), { messages: extendMessage("m", token) });
  }

  it.each([
    [
      "new messages and streams",
      chain({ says: () => ({ messages: { role: "user", content: "hi" } }), streams }),
    ],
    [
      "a stream of 20,000 deltas at once",
      chain({
        async *a() {
          for (let n = 0; n < 2e4; n++) yield { total: 1 };
        },
      }),
    ],
    [
      "retries and onError",
      chain({
        a: [
          flaky(9, 5),
          {
            retry: { count: 2, delay: 7, when: ({ status }) => status === 429 },
            onError: (_, ...rest) => asks(...rest),
          },
        ],
      }),
    ],
    ["a timeout", chain({ a: [hangs, { timeout: 30, retry: { count: 1 } }] })],
    [
      "a wait that nothing can end",
      parallel({ a: takes(5), b: async (_, ctx) => void (await ctx.waitFor("never")) }),
    ],
    ["a bad write", chain({ a: () => ({ titel: "" }) })],
    ["a failure beside steps in flight", parallel({ asks, streams, bad: flaky(1, 12) })],
    [
      "questions in each attempt",
      chain({ a: [failsAfter((ctx, n) => ctx.interrupt(n)), { retry: { count: 2 } }] }),
    ],
    [
      "sleeps in each attempt",
      chain({ a: [failsAfter((ctx) => ctx.sleep(DAY)), { retry: { count: 2 }, timeout: 9 }] }),
    ],
    ["a notice", chain({ a: async (_, ctx) => ({ total: await ctx.waitFor("paid") }) })],
    [
      "waits side by side",
      chain({ a: async (_, ctx) => void (await Promise.all([ctx.interrupt(1), ctx.sleep(70)])) }),
    ],
    [
      "a race of waits",
      chain({
        a: async (_, ctx) => (await Promise.race([ctx.interrupt(1), ctx.sleep(7)]), sleep(50)),
      }),
    ],
    [
      "a subgraph that is tried again",
      chain({
        child: [
          parallel({ asks, x: [hangs, { timeout: 50 }], y: takes(99) }),
          { retry: { count: 1 }, onError: (_, ...rest) => takes(4)(...rest) },
        ],
      }),
    ],
    [
      "waits under a cap",
      fanOut(
        4,
        async (state, ctx) => (await sleep(25), await asks(state, ctx), takes(9)(state, ctx)),
        { concurrency: 1 },
      ),
    ],
    [
      "middleware that adds a delta and waits",
      fanOut(3, [takes(5), { use: [limit({ concurrency: 1 })] }], {
        use: [(_, next) => next().pipe(endWith({ total: 1 }))],
      }),
    ],
    [
      "a send of a new message",
      routed(() => send("b", { messages: { role: "user", content: "go" } })),
    ],
  ])("gives the same lanes and state for %s", async (_, graph) => {
    const first = await simulate(
      graph,
      { messages: { role: "user", content: "?" } },
      { onInterrupt, notices },
    );
    const unwanted = vi.fn();
    const again = await replay(graph, decodeRecording(encodeRecording(first.recording)), {
      onInterrupt: unwanted,
    });
    expect(essence(again)).toEqual(essence(first));
    expect(unwanted).not.toHaveBeenCalled();
  });

  it("runs no transform twice, and draws no default anew", async () => {
    const shout = z.string().transform((text) => `${text}!`);
    const Odd = defineState({
      id: z.number().default(Math.random),
      title: shout,
      size: z.string().transform((text) => text.length),
      trail: reducer(z.string(), (trail, part) => trail + part, { update: shout }),
    });
    const Inner = defineState({ title: shout, dice: z.number().default(Math.random) });
    const child = routed(({ dice }) => send("b", { title: `${dice}` }), { b: () => {} }, Inner);
    const graph = chain(
      { a: () => ({ size: "four", trail: "x" }), b: () => ({ trail: "y" }), child },
      {},
      Odd,
    );
    const recording = await recordingOf(graph, {}, { title: "hi", size: "" });
    expect(recording.state).toMatchObject({ size: 4, trail: "x!y!" });
    expect((await replay(graph, recording)).state).toEqual(recording.state);
  });

  it("answers what-ifs with today's limits, routers and reducers", async () => {
    const recording = await recordingOf(fanOut(6, takes(100)), { concurrency: 3 });
    const durationWith = async (w, options) =>
      (await replay(fanOut(6, w), recording, options)).duration;
    expect(await durationWith(hangs)).toBe(200);
    expect(await durationWith(hangs, { concurrency: Infinity })).toBe(100);
    expect(await durationWith([hangs, { concurrency: 1 }])).toBe(600);
    expect(await durationWith(hangs, { use: [limit({ concurrency: 2 })] })).toBe(300);
    expect((await replay(fanOut(6, [hangs, { timeout: 99 }]), recording)).error.code).toBe(
      "TIMEOUT",
    );
    expect(
      (
        await replay(
          routed(() => END),
          await recordingOf(routed(() => "b")),
        )
      ).state.log,
    ).toEqual([]);

    const counting = (total) =>
      chain({ a: () => ({ total: 2 }), b: () => ({ total: 5 }) }, {}, defineState({ total }));
    expect(
      (
        await replay(
          counting(reducer(z.number(), (a, b) => Math.max(a, b))),
          await recordingOf(counting(sum())),
        )
      ).state.total,
    ).toBe(5);
  });

  it("runs live nodes, with their recorded answers and notices unless it is given others", async () => {
    const pays = async (_, ctx) => ({ total: await ctx.waitFor("paid") });
    const graphWith = (x) => chain({ pays, child: chain({ x, y: takes(1) }) });
    const recording = await recordingOf(graphWith(asks), { onInterrupt, notices });
    const graph = graphWith(async (_, ctx) => ({
      log: [`${await ctx.interrupt("sure?", { key: "ok" })}!`],
    }));
    for (const live of [["pays", "child/x"], ["child"]]) {
      expect(await replay(graph, recording, { live })).toMatchObject({
        duration: 71,
        state: { log: ["yes!", "y"], total: 5 },
      });
    }
    expect(
      (await replay(graph, recording, { live: ["child/x"], onInterrupt: () => "no" })).state.log,
    ).toEqual(["no!", "y"]);
  });

  it("takes a recording of more events than a simulation would", async () => {
    const graph = chain({ a: () => range(100_001).pipe(map(() => ({ total: 1 }))) });
    const { state } = await replay(graph, await recordingOf(graph, { maxEvents: Infinity }));
    expect(state.total).toBe(100_001);
  });

  it("does not repeat a stored failure of a router, which may be mended by now", async () => {
    const store = memoryStore();
    await failureOf(durable(routed(throws(boom)), { store }).start({}, { runId: "r" }));
    const [recording, mended] = [await readRun(store, "r"), routed(() => END)];
    expect((await replay(mended, recording)).status).toBe("done");
    expect((await replay(mended, recording, { live: ["a"] })).status).toBe("done");
  });

  it("keeps the time of the step at which a run was forked with an update", async () => {
    const [store, graph] = [memoryStore(), chain({ a: takes(20) })];
    const runs = durable(graph, { store });
    const { runId } = await runs.start({});
    const [{ stepId: afterStep, startedAt, endedAt }] = (await readRun(store, runId)).steps;
    const fork = await runs.fork(runId, { afterStep, update: { total: 1 } });
    const { duration } = await replay(graph, await readRun(store, fork.runId));
    expect(duration).toBe(endedAt - startedAt);
  });

  it("cancels a run when it was cancelled", async () => {
    const graph = parallel({ asks, slow: takes(99), quick: takes(3) });
    const first = await simulate(graph, {}, { onInterrupt, until: 20 });
    expect(essence(await replay(graph, first.recording))).toEqual(essence(first));
    await expect(replay(graph, first.recording, { until: Infinity })).rejects.toThrow(
      /where the recording of its step ends/,
    );
  });

  const Messages = defineState({ log: appendMessages() });
  it.each([
    ['node "c" takes a step that the recording lacks', routed(() => "b"), routed(() => "c"), "c"],
    [
      'node "b" is sent another delta by node "a"',
      routed(() => send("b", { item: 1 })),
      routed(() => send("b", { item: 2 })),
      "b",
    ],
    [
      'node "b" is sent another delta',
      routed(() => "b"),
      routed(() => send("b", { log: replace([]) })),
      "b",
    ],
    [
      'node "a" makes attempt 2, which',
      chain({ a: flaky(1, 1) }),
      chain({ a: [flaky(1, 1), { retry: { count: 1 } }] }),
      "a",
    ],
    [
      'node "a" runs its onError, which',
      chain({ a: flaky(1, 1) }),
      chain({ a: [flaky(1, 1), { onError: () => {} }] }),
      "a",
    ],
    ['node "a" was a subgraph', chain({ a: chain({ logs }) }), chain({ a: logs }), "a"],
    [
      'node "y" in "a" takes a step',
      chain({ a: chain({ x: logs }) }),
      chain({ a: chain({ y: logs }) }),
      "a/y",
    ],
    [
      "wrote what today's state refuses (log",
      chain({ a: logs }),
      chain({ a: () => {} }, {}, defineState({ title: z.string() })),
      "a",
    ],
  ])("is a mismatch if %s, unless the node is live", async (text, before, now, path) => {
    const recording = await recordingOf(before);
    const error = await failureOf(replay(now, recording));
    expect(error).toMatchObject({ code: "GRAPH_MISMATCH", message: expect.stringContaining(text) });
    expect(error.message).toContain(`add "${path}" to the live option`);
    expect((await replay(now, recording, { live: [path] })).status).toBe("done");
  });

  it("refuses a changed start, an unknown live node and what is no recording", async () => {
    const graph = chain({ child: chain({ think: logs }) });
    const recording = await recordingOf(graph, {}, { title: "t" });
    const refusal = async (...args) =>
      failureOf(replay(...args)).then(({ code, message }) => `${code} ${message}`);
    expect(await refusal(chain({ logs }, {}, Messages), recording)).toMatch(
      /^GRAPH_MISMATCH.*was given \(title/,
    );
    expect(await refusal(graph, { ...recording, from: { gone: 1 } })).toMatch(
      /^GRAPH_MISMATCH.*gone/,
    );
    expect(await refusal(graph, recording, { live: ["think"] })).toMatch(
      /^INVALID_OPTION.*Did you mean "child\/think"/,
    );
    expect(await refusal(graph, recording, { from: {} })).toMatch(
      /^INVALID_OPTION.*no option "from"/,
    );
    expect(await refusal(graph, Promise.resolve(recording))).toMatch(
      /^INVALID_OPTION.*expected a recording/,
    );
    expect(await refusal(graph, { ...recording, steps: [{}] })).toMatch(
      /^INVALID_OPTION.*recording.steps\[0\].node/,
    );
  });
});

describe("a recording's text", () => {
  const text = readFileSync(new URL("fixtures/v1.recording", import.meta.url), "utf8");

  it("of format 1 still replays", async () => {
    const recording = decodeRecording(text);
    const first = await simulate(fixtureGraph, {}, fixtureOptions());
    expect(recording.state).toEqual(first.state);
    expect(essence(await replay(fixtureGraph, recording))).toEqual(essence(first));
    expect(decodeRecording(text.replaceAll("\n", "\r\n"))).toEqual(recording);
  });

  it("of format 2 still replays: a run that was steered, and then undone", async () => {
    const undone = readFileSync(new URL("fixtures/v2.recording", import.meta.url), "utf8");

    const { status, state } = await replay(undoneGraph, decodeRecording(undone));

    expect(undone).toMatch(/^rxfabric recording 2,/);
    expect([status, state.log]).toEqual(["failed", ["charged", "gift wrap", "packed", "refunded"]]);
  });

  it("keeps values and errors", async () => {
    const values = { at: new Date(5), big: 1n, map: new Map([[1, NaN]]), text: "a\n\u2028\ud800" };
    const graph = chain(
      { a: () => ({ values }), b: flaky(1, 1) },
      {},
      defineState({ values: z.unknown() }),
    );
    const recording = await recordingOf(graph);
    const decoded = decodeRecording(encodeRecording(recording));
    expect(decoded.steps).toEqual(recording.steps);
    expect(decoded).toMatchObject({
      state: { values },
      error: { code: "NODE_FAILED", node: "b", cause: { status: 429 } },
    });
  });

  it("refuses what it could not give back", async () => {
    const graph = chain(
      { a: () => ({ values: [() => {}] }) },
      {},
      defineState({ values: z.unknown() }),
    );
    const recording = await recordingOf(graph);
    expect(() => encodeRecording(recording)).toThrow(
      /node "a" cannot be stored: writes\[0\].delta.values\[0\]/,
    );
  });

  it.each([
    ["DAMAGED_JOURNAL", "first line", ""],
    ["DAMAGED_JOURNAL", "first line", "{}"],
    ["DAMAGED_JOURNAL", "should have", text.trim().split("\n").slice(0, -1).join("\n")],
    ["DAMAGED_JOURNAL", "does not match its checksum", text.slice(0, -9)],
    ["DAMAGED_JOURNAL", "line 2 does not match", text.replace("done", "dome")],
    [
      "DAMAGED_JOURNAL",
      "is missing or wrong",
      `rxfabric recording 1, 0 steps\n${text.split("\n")[2]}`,
    ],
    ["NEWER_FORMAT", "has format 3", "rxfabric recording 3 of another form"],
    ["NEWER_FORMAT", "Line 2 of the recording", text.replace("\n2:", "\n99:")],
    ["INVALID_OPTION", "utf8", Buffer.from(text)],
  ])("gives %s: %s", (code, words, given) => {
    expect(() => decodeRecording(given)).toThrow(
      expect.objectContaining({ code, message: expect.stringContaining(words) }),
    );
  });
});
