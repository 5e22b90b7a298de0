import { AsyncLocalStorage } from "node:async_hooks";
import { Subject, defer, finalize, firstValueFrom } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { append, defineState, replace } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import {
  answering,
  asks,
  collect,
  failing,
  failureOf,
  graphOf,
  logs,
  setUp,
  sketch,
} from "../kit.js";

const log = append(z.string());

/** Answers every question, each time in a new process. */
async function finish(elsewhere, outcome) {
  while (outcome.status === "paused")
    outcome = await elsewhere().resume(outcome.runId, answering(outcome));
  return outcome;
}

describe("an onError that asks", () => {
  const onError = async (error, _state, ctx) => ({
    log: [`${error.message} ${await ctx.interrupt("Skip?")} ${await ctx.interrupt("Sure?")}`],
  });
  const afterAsking = async (_state, { interrupt }) => {
    await interrupt("Send?");
    throw new Error("refused");
  };

  it.each([
    ["after one failure", () => [failing(1), { onError }]],
    ["after its retries", () => [failing(3), { onError, retry: { count: 2, delay: 1 } }]],
    ["after a timeout", () => [() => new Promise(() => {}), { onError, timeout: 5 }]],
    ["of a subgraph", () => [graphOf("x>y", { y: failing(1) }), { onError }]],
    ["within a subgraph", () => graphOf("x>y", { x: [failing(1), { onError }] })],
    ["of a node that has asked", () => [afterAsking, { onError }], 1],
  ])("%s does not run the node again", async (_, nodeOf, restarts = 0) => {
    const calls = [];
    const plain = await graphOf("a>b", { a: nodeOf() }, { calls }).run(
      {},
      { onInterrupt: () => "yes" },
    );
    const kit = setUp("a>b", { a: nodeOf() });
    const { state } = await finish(kit.elsewhere, await kit.runs.start({}));
    expect(state).toEqual(plain);
    expect(kit.calls).toHaveLength(calls.length + restarts);
  });
});

describe("a caller who changes its argument in the same tick changes nothing:", () => {
  const state = defineState({ log, seen: z.instanceof(Set).default(() => new Set()) });

  it.each([
    ["start", (runs, log) => runs.start({ log })],
    ["a replace", (runs, log) => runs.start({ log: replace(log) })],
    ["from", (runs, log) => runs.start({}, { from: { log } })],
    ["start$", (runs, log) => collect(runs.start$({ log })).then((events) => events.at(-1))],
    ["a turn in line", (runs, log) => runs.start({ log }, { threadId: "t", ifBusy: "enqueue" })],
    ["submit", (runs, log) => runs.submit({ log }).then(runs.outcome)],
    ["send", (runs, log) => runs.thread("t").send({ log }).then(runs.outcome)],
  ])("%s", async (_, call) => {
    const { runs } = setUp("a");
    const batch = ["x", "y"];
    const outcome = call(runs, batch);
    batch.length = 0;
    expect((await outcome).state.log).toEqual(["x", "y", "a"]);
    await runs.close();
  });

  it("the answers and the update of a resume, and the update of a fork", async () => {
    const { runs } = setUp("a", { a: asks });
    const paused = await runs.start({}, { runId: "r" });
    const batch = ["x"];
    const resumed = runs.resume("r", { ...answering(paused, batch), update: { log: batch } });
    batch[0] = "y";
    expect((await resumed).state.log).toEqual(["x", "a:x"]);
    const [{ stepId }] = await runs.history("r");
    const forked = runs.fork("r", { afterStep: stepId, update: { log: batch } });
    batch.length = 0;
    expect((await forked).state.log).toEqual(["y"]);
  });

  it("a Set in from", async () => {
    const a = ({ seen }) => ({ seen: new Set(seen).add("a") });
    const { runs, elsewhere } = setUp("a", { a }, { state });
    const seen = new Set(["x"]);
    const outcome = runs.start({}, { runId: "r", from: { seen } });
    seen.add("late");
    expect([...(await outcome).state.seen]).toEqual(["x", "a"]);
    expect([...(await elsewhere().get("r")).state.seen]).toEqual(["x", "a"]);
  });
});

it("a node that changes its answer does not make the same answer another", async () => {
  const a = async (_state, { interrupt }) => ({ log: (await interrupt()).splice(0) });
  const { runs } = setUp("a>b", { a, b: asks });
  const answers = answering(await runs.start({}, { runId: "r" }), ["x"]);
  let again;
  const onEvent = ({ type }) => type === "node-end" && (again ??= runs.resume("r", answers));
  await runs.resume("r", { ...answers, onEvent });
  expect((await again).state.log).toEqual(["x"]);
});

describe.each([
  ["Set", () => new Set(), (set, n) => new Set(set).add(n), (set) => set.size],
  ["Map", () => new Map(), (map, n) => new Map(map).set(n, n), (map) => map.size],
  ["Date", () => new Date(0), (date) => new Date(+date + 1), Number],
  ["buffer", () => new Uint8Array(1), (bytes) => (bytes[0]++, bytes), (bytes) => bytes[0]],
  [
    "Set in an object",
    () => ({ set: new Set() }),
    ({ set }, n) => ({ set: new Set(set).add(n) }),
    ({ set }) => set.size,
  ],
])("a %s that each step changes and writes", (_, make, grow, sizeOf) => {
  const state = defineState({ log, value: z.any().default(make) });
  const grows = ({ value, log }, { node }) => ({ value: grow(value, log.length), log: [node] });

  it.each(["one process", "a new process each time"])(
    "keeps every change, in %s",
    async (where) => {
      const { runs, elsewhere } = setUp("a>ask>b", { a: grows, ask: asks, b: grows }, { state });
      const process = where === "one process" ? () => runs : elsewhere;
      for (const turn of [1, 2, 3]) {
        const runId = String(turn);
        const { state } = await finish(
          process,
          await process().start({}, { runId, threadId: "t" }),
        );
        expect(sizeOf(state.value)).toBe(2 * turn);
        grow(state.value, "by the caller");
      }
      for (const reader of [runs, elsewhere()]) {
        expect(sizeOf((await reader.get("2")).state.value)).toBe(4);
        expect(sizeOf((await reader.thread("t").state()).value)).toBe(6);
        expect((await reader.history("3")).map(({ state }) => sizeOf(state.value))).toEqual([
          4, 5, 5, 6,
        ]);
      }
    },
  );
});

describe("the async context of a durable node", () => {
  const tenant = new AsyncLocalStorage();
  const seen = () => ({ log: [tenant.getStore() ?? "none"] });

  it("is that of the call that started or resumed its run, whoever wakes it", async () => {
    const wake$ = new Subject();
    const nodes = {
      wait: async () => void (await firstValueFrom(wake$)),
      a: seen,
      ask: asks,
      b: seen,
    };
    const { runs } = setUp("wait>a>ask>b", nodes);
    const started = ["A", "B"].map((runId) => tenant.run(runId, () => runs.start({}, { runId })));
    const waking = tenant.run("C", () => setInterval(() => wake$.next(0), 5));
    const paused = await Promise.all(started).finally(() => clearInterval(waking));
    const resumed = paused.map((outcome) =>
      tenant.run(`${outcome.runId}2`, () => runs.resume(outcome.runId, answering(outcome))),
    );
    expect((await Promise.all(resumed)).map(({ state }) => state.log.join())).toEqual([
      "A,ask:yes,A2",
      "B,ask:yes,B2",
    ]);
  });

  it("is the resumer's within a subgraph that was under way", async () => {
    const { runs } = setUp("sub", { sub: graphOf("ask>b", { ask: asks, b: seen }) });
    const paused = await tenant.run("A", () => runs.start({}));
    const { state } = await tenant.run("B", () => runs.resume(paused.runId, answering(paused)));
    expect(state.log).toEqual(["ask:yes", "B"]);
  });

  it("is its own caller's for a turn that has waited in line", async () => {
    const { runs } = setUp("a", { a: seen });
    const turn = (name) =>
      tenant.run(name, () => runs.start({}, { threadId: "t", ifBusy: "enqueue" }));
    expect((await Promise.all([turn("A"), turn("B")]))[1].state.log).toEqual(["A", "B"]);
  });

  it("is empty in the background, until a middleware fills it from the metadata", async () => {
    const fill = ({ node, metadata }, next) =>
      node === "a"
        ? next()
        : defer(() => tenant.run(metadata.tenant, () => firstValueFrom(next())));
    const { runs } = setUp("a>b", { a: seen, b: seen }, { use: [fill] });
    const runId = await tenant.run("A", () => runs.submit({}, { metadata: { tenant: "M" } }));
    expect((await runs.outcome(runId)).state.log).toEqual(["none", "M"]);
    await runs.close();
  });
});

describe("a durable node", () => {
  it("that blocks past its timeout fails, and is not committed", async () => {
    const blocks = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40);
    const { runs } = setUp("a", { a: [blocks, { timeout: 10 }] });
    expect(await failureOf(runs.start({}, { runId: "r" }))).toMatchObject({
      code: "TIMEOUT",
      node: "a",
    });
    expect(await runs.history("r")).toHaveLength(1);
  });

  it("gets a list of its own from once in each attempt and each process", async () => {
    const got = [];
    async function a(_state, { once }) {
      const list = await once("list", () => ["a"]);
      got.push([...list]);
      list.push("b");
      if (got.length < 4) throw new Error("again");
    }
    const { runs, elsewhere } = setUp("a", { a: [a, { retry: { count: 1 } }] });
    await failureOf(runs.start({}, { runId: "r" }));
    await elsewhere().resume("r");
    expect(got).toEqual(Array(4).fill(["a"]));
  });

  it("can tell a timeout from a cancel", async () => {
    const signals = [];
    function a(_state, { signal, attempt, runId }) {
      signals.push(signal);
      if (attempt === 2) void runs.cancel(runId);
      return attempt === 1 ? new Promise(() => {}) : new Subject();
    }
    const { runs } = setUp("a", { a: [a, { timeout: 100, retry: { count: 1 } }] });
    await failureOf(runs.start({}));
    expect([signals[0].reason.code, signals[1].reason.name]).toEqual(["TIMEOUT", "AbortError"]);
  });

  it("works through a spread context, which names its thread", async () => {
    const inner = async (_state, { once, interrupt, threadId, extra }) => ({
      log: [await once("k", () => extra), await interrupt(), threadId],
    });
    const { runs, elsewhere } = setUp("a", {
      a: (state, ctx) => inner(state, { ...ctx, extra: "x" }),
    });
    const { state } = await finish(elsewhere, await runs.start({}, { threadId: "t" }));
    expect(state.log).toEqual(["x", "yes", "t"]);
  });
});

describe("middleware in a durable run", () => {
  const noting =
    (notes, name = "") =>
    (attempt, next) => {
      const label = name + [...attempt.path, attempt.node].join("/");
      notes.push(`+${label}`);
      return next().pipe(finalize(() => notes.push(`-${label}`)));
    };

  it("ends at a suspension, runs around a resumed subgraph, and not for a replayed step", async () => {
    const notes = [];
    const sub = graphOf("x>ask>y", { ask: asks });
    const { runs, elsewhere } = setUp("a>sub>b", { sub }, { use: [noting(notes)] });
    const paused = await runs.start({}, { runId: "r" });
    expect(notes.splice(0).join(" ")).toBe("+a -a +sub +sub/x -sub/x +sub/ask -sub/ask -sub");
    await Promise.all([runs.get("r"), runs.history("r"), collect(runs.events$("r"))]);
    expect(notes).toEqual([]);
    await finish(elsewhere, paused);
    expect(notes.join(" ")).toBe("+sub +sub/ask -sub/ask +sub/y -sub/y -sub +b -b");
  });

  it("stands in the order of the call, durable(), the graph and the node", async () => {
    const notes = [];
    const use = (name) => ({ use: [noting(notes, name)] });
    const graph = sketch("a", { a: [logs, use("node ")] }).build(use("graph "));
    await durable(graph, { store: memoryStore(), ...use("durable ") }).start({}, use("call "));
    expect(notes.slice(0, 4)).toEqual(["+call a", "+durable a", "+graph a", "+node a"]);
  });

  it("is given the thread and the metadata, also after a restart", async () => {
    const given = [];
    const use = [({ threadId, metadata }, next) => (given.push({ threadId, metadata }), next())];
    const { runs, elsewhere } = setUp("a", { a: asks }, { use });
    const options = { threadId: "t", metadata: { tenant: "A" } };
    await finish(elsewhere, await runs.start({}, options));
    expect(given).toEqual([options, options]);
  });
});

it("subgraphs 1,000 deep pause, resume, and can be read", async () => {
  let graph = graphOf("a>ask", { ask: asks });
  for (let depth = 1; depth < 1000; depth++) graph = graphOf("s", { s: graph });
  const store = memoryStore();
  const elsewhere = () => durable(graph, { store, pauseBefore: ["a"] });
  const { state, runId } = await finish(elsewhere, await elsewhere().start({}));
  expect(state.log).toEqual(["a", "ask:yes"]);
  expect((await elsewhere().history(runId)).at(-1).state).toEqual(state);
  expect((await collect(elsewhere().events$(runId))).at(-1).state).toEqual(state);
}, 120_000);
