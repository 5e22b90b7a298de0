import { AsyncLocalStorage } from "node:async_hooks";
import { END, GraphBuilder, START, cache, limit } from "rxfabric";
import { Observable, Subject, defer, firstValueFrom, ignoreElements, of, take } from "rxjs";
import { describe, expect, it } from "vitest";
import { State, chain, parallel, tick, valuesOf } from "../kit.js";

const tenant = new AsyncLocalStorage();
const who = () => tenant.getStore() ?? "nobody";
const logsWho = () => ({ log: [who()] });
const as = (name) => (_attempt, next) =>
  new Observable((subscriber) => tenant.run(name, () => next().subscribe(subscriber)));

/** Starts a run as A and one as B. They wait in `gate` until C opens it. */
async function wokenByStranger(make, options = () => ({})) {
  const open$ = new Subject();
  const graph = make(() => open$.pipe(take(1), ignoreElements()), open$);
  const runs = ["A", "B"].map((name) => tenant.run(name, () => graph.run({}, options(name))));
  await tick();
  tenant.run("C", () => open$.next(undefined));
  return (await Promise.all(runs)).map(({ log }) => log.join(""));
}

const failsFirst = (_, { attempt }) => {
  if (attempt === 1) throw new Error("first");
  return logsWho();
};

async function* generates() {
  yield logsWho();
}

describe("a run that a stranger wakes keeps its own context", () => {
  it.each([
    ["a node", logsWho],
    ["a node after an await", async () => (await tick(), logsWho())],
    ["a generator", generates],
    ["a promise of a generator", async () => generates()],
    ["an Observable", () => defer(() => of(logsWho()))],
    ["a promise of an Observable", async () => defer(() => of(logsWho()))],
    ["an effect", (_, { once }) => once("key", logsWho)],
    ["a retry", [failsFirst, { retry: { count: 1 } }]],
    ["a retry after a delay", [failsFirst, { retry: { count: 1, delay: 1 } }]],
    ["onError", [failsFirst, { onError: logsWho }]],
    ["a node with a timeout", [logsWho, { timeout: 60_000 }]],
    ["a subgraph", chain({ inner: chain({ innermost: logsWho }) })],
    ["a middleware", [() => {}, { use: [() => of(logsWho())] }]],
    ["a node in middleware", [logsWho, { use: [(_, next) => next()] }]],
    [
      "the input option",
      [
        ({ title }) => ({ log: [title] }),
        { input: (state) => ({ ...state, title: who() }), use: [(_, next) => next()] },
      ],
    ],
  ])("in %s", async (_, node) => {
    expect(await wokenByStranger((gate) => chain({ gate, node }))).toEqual(["A", "B"]);
  });

  it("in a retry and in onError, when the stranger caused the failure", async () => {
    const make = (options) => (_, open$) => {
      const fails$ = new Observable((subscriber) => open$.subscribe(() => subscriber.error("no")));
      return chain({ a: [(_, { attempt }) => (attempt === 1 ? fails$ : logsWho()), options] });
    };
    const retry = { count: 1, when: () => who() !== "C" };
    expect(await wokenByStranger(make({ retry }))).toEqual(["A", "B"]);
    expect(await wokenByStranger(make({ onError: logsWho }))).toEqual(["A", "B"]);
  });

  it.each([
    ["a router", who],
    ["a router's promise", async () => (await tick(), who())],
    ["a router's Observable", () => defer(() => of(who()))],
  ])("in %s", async (_, router) => {
    const make = (gate) =>
      new GraphBuilder(State)
        .addNode("gate", gate)
        .addNode("A", () => ({ log: ["A"] }))
        .addNode("B", () => ({ log: ["B"] }))
        .addConditionEdge("gate", router, { possibleTargets: ["A", "B"] })
        .setEntryPoint("gate")
        .build();
    expect(await wokenByStranger(make)).toEqual(["A", "B"]);
  });

  it("in filters and merge strategies", async () => {
    const sign = (state) => ({ ...state, log: [...state.log, who()] });
    const make = (gate) =>
      new GraphBuilder(State)
        .addNode("gate", gate)
        .addNode("join", () => {}, {
          actionMode: "all",
          multiInputMergeStrategy: { all: ([state]) => sign(state) },
        })
        .addEdge(START, "gate")
        .addEdge("gate", "join", { stateFilter: sign })
        .addConditionEdge("join", () => of([END, sign]), { possibleTargets: [END] })
        .build();
    expect(await wokenByStranger(make)).toEqual(["AAA", "BBB"]);
  });

  it("in its listeners", async () => {
    const heard = new Set();
    const options = (name) => ({ onEvent: () => heard.add(name + who()) });
    await wokenByStranger((gate) => chain({ gate, logsWho }), options);
    expect([...heard]).toEqual(["AA", "BB"]);
  });

  it("in onInterrupt, and after its answer", async () => {
    const asks = async (_, { interrupt }) => ({ log: [await interrupt(), who()] });
    const make = (gate) => chain({ gate, asks });
    expect(await wokenByStranger(make, () => ({ onInterrupt: who }))).toEqual(["AA", "BB"]);
  });
});

describe("a step that waited for another", () => {
  const slow = async () => (await tick(), logsWho());

  it("has its run's context under a limit that runs share", async () => {
    const graph = chain({ a: [slow, { use: [limit({ concurrency: 1 })] }] });
    const runs = ["A", "B", "C"].map((name) => tenant.run(name, () => graph.run({})));
    expect((await Promise.all(runs)).map(({ log }) => log[0])).toEqual(["A", "B", "C"]);
  });

  it("has it when it takes over a cached call that was cancelled", async () => {
    const graph = chain({ a: [slow, { use: [cache({ key: () => 1 })] }] });
    const leader = tenant.run("A", () => graph.run$({}).subscribe());
    const follower = tenant.run("B", () => graph.run({}));
    tenant.run("C", () => leader.unsubscribe());
    expect((await follower).log).toEqual(["B"]);
  });

  it("does not get the context of the step whose place under a cap it takes", async () => {
    const graph = parallel({ a: [slow, { use: [as("X")] }], b: slow }, { concurrency: 1 });
    expect((await tenant.run("A", () => graph.run({}))).log).toEqual(["X", "A"]);
  });

  it("has its input's context in an operator's queue", async () => {
    const inputs$ = new Subject();
    const results = valuesOf(inputs$.pipe(chain({ a: slow, b: logsWho }).operator(), take(2)));
    for (const name of ["A", "B"]) tenant.run(name, () => inputs$.next({}));
    expect((await results).map(({ log }) => log.join(""))).toEqual(["AA", "BB"]);
  });
});

describe("a context that code sets", () => {
  const logOf = async (graph, options = {}) =>
    (await tenant.run("A", () => graph.run({}, options))).log.join("");

  it("reaches from a middleware into its node, and no further", async () => {
    const use = [as("X")];
    expect(await logOf(chain({ a: [generates, { use }], b: logsWho }))).toBe("XA");
  });

  it("reaches from a middleware into every step of a subgraph", async () => {
    const inner = chain({ a: async () => logsWho(), b: logsWho });
    expect(await logOf(chain({ sub: [inner, { use: [as("X")] }], c: logsWho }))).toBe("XXA");
  });

  it("ends with the call that used enterWith", async () => {
    const enters = () => (tenant.enterWith("X"), logsWho());
    expect(await logOf(chain({ a: enters, b: logsWho }))).toBe("XA");
    expect(await logOf(parallel({ a: enters, b: logsWho }))).toBe("XA");
    const use = [(_, next) => (tenant.enterWith("X"), next())];
    expect(await logOf(chain({ a: [logsWho, { use }], b: logsWho }))).toBe("XA");
  });

  it("does not last from one call of a listener to the next, or reach a node", async () => {
    const heard = new Set();
    const onEvent = () => (heard.add(who()), tenant.enterWith("X"));
    expect(await logOf(chain({ a: logsWho, b: logsWho }), { onEvent })).toBe("AA");
    expect([...heard]).toEqual(["A"]);
  });

  it("is that of the subscription to run$, not of the call", async () => {
    const run$ = tenant.run("A", () => chain({ a: logsWho }).run$({}));
    expect((await tenant.run("B", () => firstValueFrom(run$))).log).toEqual(["B"]);
  });
});
