import { END, GraphBuilder, defineState, overwrite, sum } from "rxfabric";
import { sequentialIds } from "rxfabric/testing";
import { NEVER, concat, finalize, from, map, of, range, throwError, timer } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import {
  State,
  chain,
  contents,
  failureOf,
  fanOut,
  logs,
  logsAfter,
  parallel,
  recording,
  throws,
  valuesOf,
  virtually,
} from "../engine/kit.js";

const boom = new Error("boom");
const logsOf = (states) => states.map(({ log }) => log.join(""));

describe("every view", () => {
  it.each(["run$", "states$", "progress$", "events$"])(
    "%s is one run for each subscription",
    async (view) => {
      const a = vi.fn();
      const view$ = chain({ a })[view]({});
      expect(a).not.toHaveBeenCalled();
      expect((await valuesOf(view$)).length).toBe((await valuesOf(view$)).length);
      expect(a).toHaveBeenCalledTimes(2);
    },
  );

  it.each([
    [{ timeOut: 1 }, /no option "timeOut".*"timeout"/],
    [{ timeout: -1 }, /timeout must be/],
    [{ timeout: 2 ** 31 }, /timeout must be/],
    [{ concurrency: 0 }, /concurrency must be/],
    [{ maxTurns: 1.5 }, /maxTurns must be/],
    [{ signal: new AbortController() }, /signal must be/],
    [{ onEvent: "log" }, /onEvent must be/],
    [{ runId: "" }, /runId must be/],
    [null, /must be an object/],
  ])("refuses the options %j in its own channel", async (options, message) => {
    const graph = chain({ a: logs });
    const refusal = { code: "INVALID_OPTION", message: expect.stringMatching(message) };
    await expect(graph.run({}, options)).rejects.toMatchObject(refusal);
    await expect(graph.stream({}, options).next()).rejects.toMatchObject(refusal);
    for (const view of ["run$", "states$", "events$"]) {
      expect(virtually(graph[view]({}, options)).error).toMatchObject(refusal);
    }
    expect(virtually(graph.progress$({}, options)).values).toMatchObject([
      { status: "failed", error: refusal },
    ]);
  });
});

describe("states$", () => {
  it("starts with the input, and does not repeat a preview that was right", async () => {
    const states = await valuesOf(
      chain({ a: logs, idle: () => {}, b: logs }).states$({ log: [">"] }),
    );
    expect(logsOf(states)).toEqual([">", ">a", ">ab"]);
  });

  it("previews writes as they arrive, then gives the final state in logical order", () => {
    const { values } = virtually(parallel({ b: logsAfter(9), c: logsAfter(1) }).states$({}));
    expect(logsOf(values)).toEqual(["", "c", "cb", "bc"]);
    expect(values.every(Object.isFrozen)).toBe(true);
  });

  it("takes back a discarded attempt, and keeps what siblings wrote", () => {
    const fails$ = timer(5).pipe(map(throws(boom)));
    const b = (_, { attempt }) =>
      attempt === 1 ? concat(of({ log: ["?"] }), fails$) : { log: ["b"] };
    const graph = parallel({ b: [b, { retry: { count: 1, delay: 1 } }], c: logsAfter(2) });
    expect(logsOf(virtually(graph.states$({})).values)).toEqual(["", "?", "?c", "c", "cb", "bc"]);
  });

  it("takes back an attempt that onError replaces", () => {
    const a = [
      () =>
        concat(
          of({ log: ["?"] }),
          throwError(() => boom),
        ),
      { onError: () => {} },
    ];
    expect(logsOf(virtually(chain({ a }).states$({})).values)).toEqual(["", "?", ""]);
  });

  it("takes back what a failed subgraph wrote", () => {
    const child = chain({ x: logs, y: throws(boom) });
    const graph = chain({ a: [child, { onError: () => {} }] });
    expect(logsOf(virtually(graph.states$({})).values)).toEqual(["", "x", ""]);
  });

  it("needs no correction for a failed subgraph that wrote nothing", () => {
    const child = chain({ x: () => timer(5).pipe(map(throws(boom))) });
    const graph = parallel({
      b: logsAfter(2),
      c: logsAfter(1),
      d: [child, { onError: () => ({ log: ["d"] }) }],
    });
    expect(logsOf(virtually(graph.states$({})).values)).toEqual(["", "c", "cb", "cbd", "bcd"]);
  });

  it("ends on the final state after a filter and with local fields reset", async () => {
    const graph = new GraphBuilder(State)
      .addNode("a", () => ({ log: ["a"], item: 3 }))
      .addEdge("a", END, { stateFilter: (draft) => void draft.log.pop() })
      .setEntryPoint("a")
      .build();
    expect((await valuesOf(graph.states$({}))).at(-1)).toEqual(await graph.run({}));
  });

  it("keeps the items of sends out of the preview", async () => {
    const states = await valuesOf(fanOut(3, ({ item }) => ({ total: item })).states$({}));
    expect(new Set(states.map(({ item }) => item))).toEqual(new Set([0]));
    expect(states.at(-1).total).toBe(3);
  });
});

describe("progress$", () => {
  const summary = (values) => values.map(({ status, running }) => `${status} ${running}`.trim());

  it("lists each running node of the graph's own once", () => {
    const w = chain({ inner: logsAfter(5) });
    const { values, last } = virtually(fanOut(3, w).progress$({}));
    expect([...new Set(summary(values))]).toEqual([
      "running",
      "running a",
      "running w",
      "running j",
      "done",
    ]);
    expect(last).toMatchObject({
      error: undefined,
      state: { log: ["a", "inner", "inner", "inner", "j"] },
    });
  });

  it("gives a failure as its last value, and completes", () => {
    const graph = parallel({ a: logs, slow: logsAfter(9), bad: throws(boom) });
    const seen = virtually(graph.progress$({}));
    expect(seen).toMatchObject({ error: undefined, frame: 0 });
    expect(seen.last).toMatchObject({
      status: "failed",
      running: [],
      state: { log: ["a"] },
      error: { cause: boom },
    });
  });

  it("gives a bad input as a failure, with a state to show", () => {
    const { values } = virtually(chain({ a: logs }).progress$({ title: 1 }));
    expect(values).toMatchObject([
      { status: "failed", state: { log: [] }, error: { code: "INVALID_UPDATE" } },
    ]);
  });
});

describe("events", () => {
  it("tell a step's whole story in order", () => {
    const a = (_, { emit, attempt }) => {
      emit(attempt);
      throw boom;
    };
    const graph = new GraphBuilder(State)
      .addNode("a", a, { retry: { count: 1, delay: 3 }, onError: () => ({ title: "sorry" }) })
      .addConditionEdge("a", () => END, { possibleTargets: [END] })
      .setEntryPoint("a")
      .build();
    const { values } = virtually(graph.events$({ title: "in" }, { runId: "r" }));
    const ofA = (time, attempt) => ({
      runId: "r",
      path: [],
      node: "a",
      stepId: values[1].stepId,
      time,
      attempt,
    });
    expect(values).toMatchObject([
      { type: "run-start", runId: "r", path: [], time: 0, state: { title: "in" } },
      { type: "node-start", ...ofA(0, 1), state: { title: "in" } },
      { type: "chunk", ...ofA(0, 1), chunk: 1 },
      { type: "node-retry", ...ofA(0, 1), error: boom, delay: 3 },
      { type: "chunk", ...ofA(3, 2), chunk: 2 },
      { type: "node-error", ...ofA(3, 2), error: boom },
      { type: "delta", ...ofA(3, 2), delta: { title: "sorry" } },
      { type: "node-end", ...ofA(3, 2), state: { title: "sorry" } },
      { type: "route", ...ofA(3, 2), targets: [END] },
      { type: "run-end", runId: "r", path: [], time: 3, status: "done", state: { title: "sorry" } },
    ]);
  });

  it("of a failed run end with run-end, and then the error", () => {
    const { last, error } = virtually(chain({ a: logs, b: throws(boom) }).events$({}));
    expect(last).toMatchObject({ type: "run-end", status: "failed", error, state: { log: ["a"] } });
    expect(error).toMatchObject({ code: "NODE_FAILED", node: "b", cause: boom, runId: last.runId });
  });

  it("go to onEvent and to the view alike", async () => {
    const { onEvent, events } = recording();
    expect(await valuesOf(fanOut(2, logs).events$({}, { onEvent }))).toEqual(events);
  });

  it("carry a fresh runId that newId does not make, and the same stepIds in every run", async () => {
    const graph = fanOut(3, logs);
    const starts = async () =>
      (await valuesOf(graph.events$({}, { newId: sequentialIds() }))).filter(
        ({ type }) => type === "node-start",
      );
    const [first, second] = [await starts(), await starts()];
    expect(first[0].runId).not.toBe(second[0].runId);
    expect(new Set([...first, ...second].map(({ stepId }) => stepId)).size).toBe(5);
  });
});

describe("stream", () => {
  it("gives every event to a slow reader", async () => {
    const types = [];
    for await (const { type } of chain({ a: async () => ({ title: "t" }) }).stream({})) {
      await new Promise((resolve) => setTimeout(resolve));
      types.push(type);
    }
    expect(types).toEqual(["run-start", "node-start", "delta", "node-end", "run-end"]);
  });

  it("throws a failure after the events that came before it", async () => {
    const types = [];
    const read = async () => {
      for await (const { type } of chain({ a: throws(boom) }).stream({})) types.push(type);
    };
    await expect(read()).rejects.toMatchObject({ cause: boom });
    expect(types.slice(-2)).toEqual(["node-error", "run-end"]);
  });

  it("cancels the run on break", async () => {
    const teardown = vi.fn();
    const { onEvent, events } = recording();
    for await (const { type } of chain({ a: () => NEVER.pipe(finalize(teardown)) }).stream(
      {},
      { onEvent },
    )) {
      if (type === "node-start") break;
    }
    expect(teardown).toHaveBeenCalledOnce();
    expect(events.at(-1)).toMatchObject({ type: "run-end", status: "cancelled" });
  });

  it("can be closed while a read waits, or before the first", async () => {
    const a = vi.fn(() => NEVER);
    await chain({ a }).stream({}).return();
    expect(a).not.toHaveBeenCalled();

    const events = chain({ a }).stream({});
    await Promise.all([events.next(), events.next()]);
    const waiting = events.next();
    await events.return();
    expect(await waiting).toEqual({ done: true, value: undefined });
  });
});

describe("from", () => {
  const reply = ({ messages }) => ({
    messages: { role: "assistant", content: `#${messages.length}` },
    total: 1,
  });
  const ask = (content) => ({ messages: { role: "user", content } });

  it("continues from a state that has been through JSON, with its ids and authors", async () => {
    const graph = chain({ reply });
    const first = await graph.run(ask("one"));
    const stored = JSON.parse(JSON.stringify(first));
    const second = await graph.run(ask("two"), { from: stored });
    expect(contents(second)).toEqual(["one", "#1", "two", "#3"]);
    expect(second.messages.slice(0, 2)).toEqual(first.messages);
    expect(second.total).toBe(2);
    expect(Object.isFrozen(stored.messages)).toBe(false);
  });

  it("counts once at a merge", async () => {
    const state = await parallel({ b: logs, c: logs }).run(
      {},
      { from: { log: ["old"], total: 5 } },
    );
    expect(state).toMatchObject({ log: ["old", "b", "c"], total: 5 });
  });

  it("passes over a key that is undefined, as it would after JSON", async () => {
    const state = await chain({ a: logs }).run({}, { from: { log: undefined, total: 5 } });
    expect(state).toMatchObject({ log: ["a"], total: 5 });
  });

  it("runs no transform twice, and supplies required fields", async () => {
    const Fields = defineState({
      loud: overwrite(z.string().transform((text) => `${text}!`)),
      mode: z.enum(["fast", "slow"]),
      note: z.string().optional(),
    });
    const graph = chain({ a: () => {} }, {}, Fields);
    const first = await graph.run({ loud: "hi", mode: "slow" });
    expect(await graph.run({}, { from: JSON.parse(JSON.stringify(first)) })).toEqual(first);
  });

  it.each([
    ["is aborted before it starts", {}, { signal: AbortSignal.abort() }],
    ["refuses its input", { log: [1] }, {}],
  ])("is in the error's state when the run %s", async (_, input, options) => {
    const from = { log: ["old"], total: 5 };
    const error = await failureOf(chain({ a: logs }).run(input, { from, ...options }));
    expect(error.state).toMatchObject(from);
  });

  it.each([
    [{ totl: 1 }, /totl.*"total"/],
    [{ log: [1] }, /log\[0\]/],
    ["{}", /plain object/],
  ])("refuses %j", async (from, message) => {
    const error = await failureOf(chain({ a: logs }).run({}, { from }));
    expect(error.code).toBe("INVALID_UPDATE");
    expect(error.message).toMatch(/^The from option/);
    expect(error.message).toMatch(message);
  });
});

describe("operator", () => {
  const Tally = defineState({ total: sum() });

  it("starts from `from`, and carries state apart for each subscription", async () => {
    const operator = chain({ a: () => {} }, {}, Tally).operator({
      carryState: true,
      from: { total: 10 },
    });
    const totals$ = of({ total: 1 }, { total: 2 }).pipe(
      operator,
      map(({ total }) => total),
    );
    expect([await valuesOf(totals$), await valuesOf(totals$)]).toEqual([
      [11, 13],
      [11, 13],
    ]);
  });

  it("carries nothing of a failed run, whose input onFailure is given", async () => {
    const a = ({ total }) => (total > 9 ? JSON.parse("{") : {});
    const onFailure = (error, input) => of([error.code, input]);
    const operator = chain({ a }, {}, Tally).operator({ carryState: true, onFailure });
    expect(
      await valuesOf(from([{ total: 1 }, { total: 50 }, { total: 2 }]).pipe(operator)),
    ).toEqual([{ total: 1 }, ["NODE_FAILED", { total: 50 }], { total: 3 }]);
  });

  it("works off a long backlog of synchronous runs", async () => {
    const a = ({ total }) => (total === 0 ? Promise.resolve() : undefined);
    const inputs$ = range(0, 10_000).pipe(map((total) => ({ total })));
    expect(await valuesOf(inputs$.pipe(chain({ a }, {}, Tally).operator()))).toHaveLength(10_000);
  });

  it("refuses an unknown mode at once", () => {
    expect(() => chain({ a: logs }).operator({ mode: "latest" })).toThrow(/mode must be one of/);
  });
});
