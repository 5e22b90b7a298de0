import { GraphBuilder } from "rxfabric";
import {
  EMPTY,
  NEVER,
  Observable,
  catchError,
  concat,
  endWith,
  finalize,
  map,
  merge,
  of,
  retry,
  startWith,
  take,
  tap,
  throwError,
} from "rxjs";
import { describe, expect, it, vi } from "vitest";
import {
  State,
  chain,
  failureOf,
  logs,
  recovers,
  logsAfter,
  parallel,
  recording,
  throws,
  virtually,
} from "../kit.js";

const around = (node, ...use) => chain({ a: [node, { use }] });
const logOf = async (graph, options = {}) => (await graph.run({}, options)).log;

describe("an attempt", () => {
  it("says where it is, and survives a spread", async () => {
    const seen = [];
    const use = [(attempt, next) => (seen.push({ ...attempt }), next())];
    const stepIds = [];
    const node = (_, { attempt, stepId }) => (
      stepIds.push(stepId),
      attempt === 1 ? throwError(() => "no") : {}
    );
    const input = (state) => ({ ...state, title: "seen" });
    const graph = chain({ sub: chain({ a: [node, { retry: { count: 1 }, input }] }) });
    await graph.run({ title: "given" }, { use, runId: "run", context: "context" });

    const common = { runId: "run", context: "context", metadata: {}, threadId: undefined };
    const inner = { ...common, node: "a", path: ["sub"], isSubgraph: false, stepId: stepIds[0] };
    expect(seen).toMatchObject([
      { ...common, node: "sub", path: [], isSubgraph: true, state: { title: "given" } },
      { ...inner, attempt: 1, state: { title: "seen" } },
      { ...inner, attempt: 2 },
    ]);
    expect(seen.map(({ signal }) => signal.aborted)).toEqual([false, true, false]);
  });

  it("tells when its node waits, and when it goes on", async () => {
    const seen = [];
    const watch = ({ suspended$ }, next) => (suspended$.subscribe((is) => seen.push(is)), next());
    const node = async (_, { interrupt }) => void seen.push(await interrupt());
    await around(node, watch).run({}, { onInterrupt: () => "answer" });
    expect(seen).toEqual([true, false, "answer"]);
  });
});

describe("a middleware", () => {
  it("changes and adds deltas", async () => {
    const loud = (_, next) =>
      next().pipe(
        map(({ log }) => ({ log: [log[0].toUpperCase()] })),
        startWith({ log: ["before"] }, null),
        endWith(undefined, { log: ["after"] }),
      );
    expect(await logOf(around(logs, loud))).toEqual(["before", "A", "after"]);
  });

  it("sees no delta of a node that writes nothing", async () => {
    const seen = vi.fn();
    const graph = chain({ a: () => {}, b: () => of(null), c: () => EMPTY, d: logs });
    await graph.run({}, { use: [(_, next) => next().pipe(tap(seen))] });
    expect(seen.mock.calls).toEqual([[{ log: ["d"] }]]);
  });

  it("calls the node only by subscribing, and once for each subscription", async () => {
    expect(await logOf(around(logs, (_, next) => (next(), EMPTY)))).toEqual([]);
    expect(await logOf(around(logs, (_, next) => concat(next(), next())))).toEqual(["a", "a"]);
  });

  it("sees an error as it was thrown, and may catch it", async () => {
    const catches = (_, next) => next().pipe(catchError((error) => of({ log: [error] })));
    expect(await logOf(around(throws("boom"), catches))).toEqual(["boom"]);
  });

  it("is not blamed for an error that it lets pass", async () => {
    const error = await failureOf(around(throws("boom"), (_, next) => next()).run({}));
    expect(error).toMatchObject({ message: 'Node "a" failed: boom', cause: "boom" });
  });

  it("may cut an endless synchronous node short", async () => {
    const endless = () =>
      new Observable((subscriber) => {
        while (!subscriber.closed) subscriber.next({ total: 1 });
      });
    const graph = around(endless, (_, next) => next().pipe(take(3)));
    expect((await graph.run({})).total).toBe(3);
  });

  it("does not stand around onError or START", async () => {
    const seen = [];
    const use = [({ node }, next) => (seen.push(node), next())];
    await chain({ a: [throws("boom"), { onError: recovers }] }).run({}, { use });
    expect(seen).toEqual(["a"]);
  });

  it("cannot keep a run from stopping by a teardown that throws", () => {
    const signals = [];
    const hangs = (_, { signal }) => (signals.push(signal), NEVER);
    const use = [(_, next) => merge(next(), new Observable(() => throws("teardown")))];
    parallel({ a: hangs, b: hangs }).run$({}, { use }).subscribe().unsubscribe();
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
  });

  it("is torn down before the run gives its result", () => {
    const seen = [];
    const use = [(_, next) => next().pipe(finalize(() => seen.push("teardown")))];
    for (const node of [logs, logsAfter(1)]) {
      virtually(
        chain({ a: node })
          .run$({}, { use })
          .pipe(tap(() => seen.push("result"))),
      );
    }
    expect(seen).toEqual(["teardown", "result", "teardown", "result"]);
  });

  it("is not affected by later changes to its list", async () => {
    const use = [];
    const graph = chain({ a: [logs, { use }] }, { use });
    use.push(() => EMPTY);
    expect(await logOf(graph)).toEqual(["a"]);
  });
});

describe("around a subgraph", () => {
  const inner = chain({ x: logsAfter(2), y: logsAfter(3) });

  it("next() gives nothing, and ends with the subgraph", () => {
    const seen = [];
    const watch = (_, next) => next().pipe(tap((delta) => seen.push(delta)));
    expect(virtually(around(inner, watch).run$({}))).toMatchObject({
      frame: 5,
      last: { log: ["x", "y"] },
    });
    expect(seen).toEqual([]);
  });

  it("the run's and the graph's reach inside, and the node's does not", async () => {
    const seen = [];
    const named = (name) => [({ node }, next) => (seen.push(`${name}:${node}`), next())];
    const child = chain({ x: logs }, { use: named("child") });
    const graph = chain({ sub: [child, { use: named("node") }] }, { use: named("graph") });
    await graph.run({}, { use: named("run") });
    expect(seen).toEqual(["run:sub", "graph:sub", "node:sub", "run:x", "graph:x", "child:x"]);
  });

  it("its deltas come after the subgraph's writes, or in their place", async () => {
    const adds = (_, next) => next().pipe(startWith({ log: ["added"] }));
    expect(await logOf(around(inner, adds))).toEqual(["x", "y", "added"]);
    expect(await logOf(around(inner, () => of({ log: ["instead"] })))).toEqual(["instead"]);
  });

  it("a failed pass leaves no writes, if it is caught or tried again", async () => {
    const flaky = () => chain({ x: logs, y: vi.fn(logs).mockImplementationOnce(throws("boom")) });
    const catches = (_, next) => next().pipe(catchError((error) => of({ log: [error] })));
    expect(await logOf(around(flaky(), catches))).toEqual(["boom"]);
    expect(await logOf(around(flaky(), (_, next) => next().pipe(retry(1))))).toEqual(["x", "y"]);
  });

  it("two passes at once are refused", async () => {
    const error = await failureOf(around(inner, (_, next) => merge(next(), next())).run({}));
    expect(error).toMatchObject({ code: "INVALID_OPTION", node: "a" });
  });
});

describe("bad middleware", () => {
  it.each([[() => EMPTY], [[1]], [[() => EMPTY, undefined]], [new Array(1)], ["limit"], [null]])(
    "a use of %o is refused wherever it is given",
    async (use) => {
      const refusal = (code, where) =>
        expect.objectContaining({
          code,
          message: expect.stringMatching(
            new RegExp(`${where}.*use.*a list of middleware functions`, "s"),
          ),
        });
      const graph = chain({ a: logs });
      expect(() => chain({ a: [logs, { use }] })).toThrow(refusal("INVALID_GRAPH", '"a"'));
      expect(() =>
        new GraphBuilder(State).addNode("a", logs).setEntryPoint("a").build({ use }),
      ).toThrow(refusal("INVALID_GRAPH", "build"));
      expect(() => graph.operator({ use })).toThrow(refusal("INVALID_OPTION", "operator"));
      expect(await failureOf(graph.run({}, { use }))).toEqual(refusal("INVALID_OPTION", "run"));
    },
  );

  it.each([
    ["nothing", () => {}, /Return next\(\)/],
    ["a delta", () => ({ log: [] }), /Return next\(\)/],
    ["next itself", (_, next) => next, /Return next\(\)/],
    ["a promise", async (_, next) => next(), /defer/],
    ["a promise that rejects", () => Promise.reject(new Error("late")), /defer/],
  ])("one that returns %s is named", async (_, middleware, advice) => {
    const error = await failureOf(around(logs, (_, next) => next(), middleware).run({}));
    expect(error).toMatchObject({ code: "INVALID_OPTION", node: "a" });
    expect(error.message).toMatch(/Node "a": a middleware in use must return an Observable/);
    expect(error.message).toMatch(advice);
  });

  it.each([[{ nope: 1 }], [{ title: 1 }], [5]])(
    "the delta %o is refused like a node's",
    async (delta) => {
      for (const node of [logs, chain({ x: logs })]) {
        const error = await failureOf(
          around(node, (_, next) => next().pipe(endWith(delta))).run({}),
        );
        expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "a" });
      }
    },
  );

  it("one that throws fails its attempt, for retry and onError to deal with", async () => {
    const error = await failureOf(around(logs, throws("boom")).run({}));
    expect(error).toMatchObject({ code: "NODE_FAILED", node: "a", cause: "boom" });
    expect(error.message).toBe('The middleware of node "a" failed: boom');

    const { onEvent, of } = recording();
    const onError = (error) => ({ log: [error] });
    const graph = chain({ a: [logs, { use: [throws("boom")], retry: { count: 2 }, onError }] });
    expect(await logOf(graph, { onEvent })).toEqual(["boom"]);
    expect(of("node-retry")).toHaveLength(2);
  });
});
