import { GraphBuilder, END, extendMessage, operatorNode } from "rxfabric";
import {
  EMPTY,
  Subject,
  concat,
  delay,
  map,
  of,
  pipe,
  range,
  take,
  tap,
  timer,
  interval,
} from "rxjs";
import { describe, expect, it } from "vitest";
import {
  State,
  chain,
  contents,
  failureOf,
  logs,
  parallel,
  recording,
  valuesOf,
  virtually,
} from "../kit.js";

const [one, two] = [{ log: ["1"] }, { log: ["2"] }];
async function* both() {
  yield one;
  yield two;
}

describe("a node that streams", () => {
  it.each([
    ["an Observable", () => of(one, two)],
    ["an async generator", both],
    ["a promise of an Observable", async () => of(one, two)],
    ["a promise of an async generator", async () => both()],
    ["a ReadableStream", () => ReadableStream.from([one, two])],
    ["a stream with gaps", () => of(undefined, one, null, {}, two)],
  ])("folds in each delta of %s, and ends before its successor starts", async (_, a) => {
    const states = await valuesOf(chain({ a, b: logs }).states$({}));
    expect(states.map(({ log }) => log.join(""))).toEqual(["", "1", "12", "12b"]);
  });

  it("goes on from an empty stream", async () => {
    expect((await chain({ a: () => EMPTY, b: logs }).run({})).log).toEqual(["b"]);
  });

  it("ends with its stream, not with its last delta", () => {
    const a = () => concat(of(one), timer(30).pipe(map(() => undefined)));
    expect(virtually(chain({ a }).run$({})).frame).toBe(30);
  });

  it("is unsubscribed from at its first invalid delta", async () => {
    let made = 0;
    const a = () =>
      range(0, 100).pipe(
        tap(() => made++),
        map((n) => ({ total: n < 2 ? 1 : "many" })),
      );
    const error = await failureOf(chain({ a }).run({}));
    expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "a", state: { total: 2 } });
    expect(made).toBe(3);
  });

  it("builds one message from tokens", async () => {
    const a = () => of("Hel", "lo").pipe(map((text) => ({ messages: extendMessage("m", text) })));
    const states = await valuesOf(chain({ a }).states$({}));
    expect(states.map(contents)).toEqual([[], ["Hel"], ["Hello"]]);
    expect(states.at(-1).messages[0]).toMatchObject({ role: "assistant", node_name: "a" });
  });

  it("can be an RxJS operator, applied anew to each step's snapshot", () => {
    const echo = operatorNode(
      pipe(
        delay(5),
        map(({ log }) => ({ title: log.join() })),
      ),
    );
    const seen = virtually(chain({ a: logs, echo, wait: operatorNode(delay(7)) }).run$({}));
    expect(seen).toMatchObject({ frame: 12, last: { title: "a", log: ["a"] } });
  });

  it("keeps its deltas in order when a subscriber feeds its stream", () => {
    const deltas$ = new Subject();
    const { onEvent, events } = recording();
    chain({ a: () => deltas$ })
      .states$({}, { onEvent })
      .subscribe(({ log }) => {
        if (log.length !== 1) return;
        deltas$.next(two);
        deltas$.complete();
      });
    deltas$.next(one);
    expect(events.slice(2).map(({ type, delta }) => delta ?? type)).toEqual([
      one,
      two,
      "node-end",
      "run-end",
    ]);
  });
});

describe("ctx", () => {
  it("gives chunks of parallel nodes as they are emitted, each with its node", () => {
    const emitsEvery =
      (ms) =>
      (_, { emit }) =>
        interval(ms).pipe(
          take(2),
          map((n) => emit(n)),
        );
    const { values } = virtually(parallel({ b: emitsEvery(2), c: emitsEvery(3) }).events$({}));
    const chunks = values.filter(({ type }) => type === "chunk");
    expect(chunks.map(({ time, node, chunk }) => `${time} ${node} ${chunk}`)).toEqual([
      "2 b 0",
      "3 c 0",
      "4 b 1",
      "6 c 1",
    ]);
  });

  it("drops a chunk that comes after its step", async () => {
    let emitLate;
    const { onEvent, of } = recording();
    const a = (_, { emit }) => void (emitLate = emit);
    await chain({ a, b: () => emitLate("late") }).run({}, { onEvent });
    expect(of("chunk")).toEqual([]);
  });

  it("names the step as its events do, and hands on the very context", async () => {
    const context = { client: new Map() };
    const { onEvent, of } = recording();
    let seen;
    const a = (_, ctx) => void (seen = ctx);
    await chain({ a }).run({}, { context, onEvent, runId: "r" });
    const { node, runId, stepId, attempt, signal } = seen;
    expect(of("node-start")).toMatchObject([{ node, runId, stepId, attempt }]);
    expect([node, runId, attempt, signal.aborted]).toEqual(["a", "r", 1, false]);
    expect(seen.context).toBe(context);
    expect(Object.isFrozen(context)).toBe(false);
  });

  it("survives a spread whole, so that a wrapper can add to it", async () => {
    const seen = {};
    const inner = async (_, ctx) => {
      Object.assign(seen, ctx);
      ctx.emit(ctx.extra);
      await ctx.sleep(0);
      return { log: [await ctx.once("key", () => "once"), await ctx.interrupt("?")] };
    };
    const graph = chain({ a: (state, ctx) => inner(state, { ...ctx, extra: "extra" }) });
    const { onEvent, of } = recording();
    const options = { runId: "run", context: "context", onEvent, onInterrupt: () => "answer" };

    expect((await graph.run({}, options)).log).toEqual(["once", "answer"]);
    expect(of("chunk")).toMatchObject([{ chunk: "extra", stepId: seen.stepId }]);
    expect(seen).toMatchObject({ node: "a", runId: "run", context: "context", attempt: 1 });
    expect(seen).toMatchObject({ signal: expect.any(AbortSignal), waitFor: expect.any(Function) });
    expect(seen).toHaveProperty("threadId", undefined);
  });

  it("goes to a router too, which may answer with an Observable", () => {
    const graph = new GraphBuilder(State)
      .addNode("a", logs)
      .addNode("b", logs)
      .addConditionEdge("a", (_, { context }) => interval(4).pipe(map(() => context.next)), {
        possibleTargets: ["b", END],
      })
      .setEntryPoint("a")
      .build();
    const seen = virtually(graph.run$({}, { context: { next: "b" } }));
    expect(seen).toMatchObject({ frame: 4, last: { log: ["a", "b"] } });
  });
});

describe("the input option", () => {
  const lastOnly = (state) => ({ ...state, log: state.log.slice(-1) });

  it("changes what the node sees, while its writes land on the whole branch", async () => {
    const c = [({ log }) => ({ log: [`saw ${log}`] }), { input: lastOnly }];
    expect((await chain({ a: logs, b: logs, c }).run({})).log).toEqual(["a", "b", "saw b"]);
  });

  it("writes nothing when the node returns what it saw", async () => {
    const c = [(state) => state, { input: lastOnly }];
    expect((await chain({ a: logs, b: logs, c }).run({})).log).toEqual(["a", "b"]);
  });

  it.each([
    ["throws", () => JSON.parse("{"), "NODE_FAILED"],
    ["gives no state", () => undefined, "INVALID_UPDATE"],
  ])("is named in the error when it %s", async (_, input, code) => {
    const error = await failureOf(chain({ a: [logs, { input }] }).run({}));
    expect(error).toMatchObject({ code, node: "a" });
    expect(error.message).toContain("input option");
  });
});

describe("withNodes", () => {
  const graph = chain({ a: [logs, { retry: { count: 1 } }], b: logs });

  it("swaps code in a copy, and keeps the options", async () => {
    const a = (_, { attempt }) => (attempt === 1 ? JSON.parse("{") : { log: ["mock"] });
    expect((await graph.withNodes({ a }).run({})).log).toEqual(["mock", "b"]);
    expect((await graph.run({})).log).toEqual(["a", "b"]);
  });

  it("swaps a function for a subgraph, and back", async () => {
    const nested = graph.withNodes({ a: chain({ x: logs }) });
    expect((await nested.run({})).log).toEqual(["x", "b"]);
    expect(nested.withNodes({ a: logs }).describe()).toEqual(graph.describe());
  });

  it("refuses an unknown name, and what is not a node", () => {
    expect(() => graph.withNodes({ aa: logs })).toThrow(/unknown node "aa".*"a"/);
    expect(() => graph.withNodes({ a: 1 })).toThrow(
      expect.objectContaining({ code: "INVALID_GRAPH" }),
    );
  });
});
