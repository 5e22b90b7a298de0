import { setImmediate as tick } from "node:timers/promises";
import { Subject, firstValueFrom, lastValueFrom, toArray } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { END, GraphBuilder, append, defineState, reducer, sum } from "rxfabric";
import { held, logs, sketch } from "../../durable/kit.js";

const State = defineState({
  log: append(z.string()),
  count: sum(),
  mode: z.string().default(""),
  total: reducer(z.number().default(0), (total, add) => total + add),
});
const takes = [logs, { steerable: true }];

function steered(graph, options = {}) {
  const inputs$ = new Subject();
  const result = firstValueFrom(inputs$.pipe(graph.operator({ mode: "steer", ...options })));
  inputs$.next({});
  return { result, send: (input) => inputs$.next(input) };
}

describe("an input that joins a run", () => {
  it("counts once on a branch that gets it long after another", async () => {
    const [first, slow] = [held(), held()];
    const graph = sketch(
      "s>first>loop s>slow>after",
      {
        first: first.node,
        slow: slow.node,
        loop: [() => ({ count: 1, total: 1 }), { steerable: true }],
      },
      { state: State },
    )
      .addConditionEdge("loop", ({ count }) => (count < 13_000 ? "loop" : END), {
        possibleTargets: ["loop", END],
      })
      .build();
    const { result, send } = steered(graph);
    send({ log: ["in"], count: 10_000, total: 10_000 });
    first.release();
    await tick();
    slow.release();
    const { log, count, total } = await result;
    expect([log.filter((text) => text === "in"), count, total]).toEqual([["in"], 13_000, 13_000]);
  });

  it.each(["s>a>b s>x>y", "s>x>y s>a>b"])(
    "loses to a write that has seen it, in %s",
    async (edges) => {
      const [a, x] = [held(), held()];
      const b = [() => ({ mode: "own" }), { steerable: true }];
      const { result, send } = steered(
        sketch(edges, { a: a.node, x: x.node, b }, { state: State }).build(),
      );
      send({ mode: "steered" });
      a.release();
      await tick();
      x.release();
      expect((await result).mode).toBe("own");
    },
  );

  it("is in the result though the branch that took it is dropped", async () => {
    const a = held();
    const nodes = { a: a.node, b: takes, join: [logs, { actionMode: "all" }] };
    const graph = sketch("s>a>b>join s>c never>join", nodes, { state: State })
      .addConditionEdge("c", () => END, { possibleTargets: ["never", END] })
      .build({ onStall: "drop" });
    const { result, send } = steered(graph);
    send({ log: ["in"] });
    a.release();
    expect((await result).log).toEqual(["s", "c", "in"]);
  });

  it.each([
    [
      "a strategy picks",
      {
        multiInputMergeStrategy: {
          all: (states) => states.find(({ log }) => log.includes("c")),
        },
      },
      {},
    ],
    ["a filter leaves the field to", {}, { stateFilter: ({ log, ...rest }) => rest }],
  ])("is in the result if %s the branch that had not got it", async (_, merging, edge) => {
    const a = held();
    const nodes = { a: a.node, b: takes, join: [() => {}, { actionMode: "all", ...merging }] };
    const graph = sketch("s>a>b s>c>join", nodes, { state: State })
      .addEdge("b", "join", edge)
      .build();
    const { result, send } = steered(graph);
    send({ log: ["in"] });
    a.release();
    expect((await result).log).toEqual(["s", "c", "in"]);
  });

  it("is told as an event, and is in the state of a failure", async () => {
    const a = held();
    const b = [() => Promise.reject(new Error("No")), { steerable: true }];
    const events = [];
    const graph = sketch("a>b", { a: a.node, b }, { state: State }).build();
    const { result, send } = steered(graph, { onEvent: (event) => events.push(event) });
    send({ log: ["in"] });
    a.release();
    await expect(result).rejects.toMatchObject({ state: { log: ["a", "in"] } });
    expect(events.filter(({ type }) => type === "steer")).toMatchObject([
      { delta: { log: ["in"] } },
    ]);
  });

  it("waits where the node's function says no", async () => {
    const a = held();
    const picky = [logs, { steerable: ({ log }) => log.includes("b") }];
    const { result, send } = steered(sketch("a>b>c", { a: a.node, b: picky, c: picky }).build());
    send({ log: ["in"] });
    a.release();
    expect((await result).log).toEqual(["a", "b", "in", "c"]);
  });

  it("may be one of very many", async () => {
    const a = held();
    const inputs$ = new Subject();
    const graph = sketch("a>b", { a: a.node, b: takes }, { state: State }).build();
    const results = lastValueFrom(inputs$.pipe(graph.operator({ mode: "steer" }), toArray()));
    for (let at = 0; at < 5000; at++) inputs$.next({ count: 1 });
    inputs$.complete();
    a.release();
    expect(await results).toMatchObject([{ count: 5000 }]);
  });
});

it("refuses a steerable that is neither a boolean nor a function", () => {
  const builder = new GraphBuilder(State).addNode("a", logs, { steerable: "yes" });
  expect(() => builder.setEntryPoint("a").build()).toThrow(/steerable.*true, false or a function/);
});
