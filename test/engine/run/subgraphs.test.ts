import {
  END,
  GraphBuilder,
  START,
  append,
  defineState,
  extendMessage,
  removeMessages,
  replace,
  sum,
} from "rxfabric";
import { NEVER, finalize, map, of } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import {
  State,
  chain,
  contents,
  endless,
  failureOf,
  fanOut,
  logs,
  logsAfter,
  parallel,
  recording,
  throws,
  tick,
  valuesOf,
  virtually,
} from "../kit.js";

const boom = new Error("boom");
const say = (content) => ({ role: "user", content, msg_id: content });
const logOf = async (graph, input = {}) => (await graph.run(input)).log;

/** `a`, then `b` and `c` side by side, then the join `d`. */
const diamond = (b, c) =>
  new GraphBuilder(State)
    .addNode("a", logs)
    .addNode("b", b)
    .addNode("c", c)
    .addNode("d", logs, { actionMode: "all" })
    .addEdge("a", "b")
    .addEdge("a", "c")
    .addEdge("b", "d")
    .addEdge("c", "d")
    .setEntryPoint("a")
    .build();

describe("what a parent receives", () => {
  const child = chain({ x: logs, y: logs });

  it("is the child's writes, not the list that it was given", async () => {
    expect(await logOf(chain({ a: logs, child, z: logs }))).toEqual(["a", "x", "y", "z"]);
  });

  it("counts once when two children join", async () => {
    expect(await logOf(diamond(child, child))).toEqual(["a", "x", "y", "x", "y", "d"]);
  });

  it("is in the child's logical order, whatever the clock says", () => {
    const graph = chain({ child: diamond(logsAfter(9), logsAfter(1)) });
    expect(virtually(graph.run$({})).last.log).toEqual(["a", "b", "c", "d"]);
  });

  it("does not undo a sibling's overwrite", async () => {
    const state = await diamond(() => ({ title: "new" }), child).run({ title: "old", total: 5 });
    expect(state).toMatchObject({ title: "new", total: 5 });
  });

  it("includes a replace, which covers what the child was given and no sibling's write", async () => {
    const clears = chain({ x: () => ({ log: replace([]) }), y: logs });
    expect(await logOf(chain({ a: logs, clears }))).toEqual(["y"]);
    expect(await logOf(diamond(clears, logs))).toEqual(["y", "c", "d"]);
  });

  it("includes removals, edits and tokens, under the inner node's name", async () => {
    const x = () =>
      of(
        removeMessages(["1"]),
        { ...say("two"), msg_id: "2" },
        extendMessage("m", "Hel"),
        extendMessage("m", "lo"),
      ).pipe(map((messages) => ({ messages })));
    const state = await diamond(logs, chain({ x })).run({ messages: ["1", "2", "3"].map(say) });
    expect(contents(state)).toEqual(["two", "3", "Hello"]);
    expect(state.messages.at(-1).node_name).toBe("x");
  });

  it("leaves out the child's own fields, which start afresh in each step", async () => {
    const Inner = defineState({ log: append(z.string()), visits: sum() });
    const own = chain(
      {
        x: () => ({ visits: 1 }),
        y: (state) => ({ log: [JSON.stringify(state.visits), ...Object.keys(state)] }),
      },
      {},
      Inner,
    );
    const states = await valuesOf(chain({ first: own, second: own }).states$({}));
    expect(states.at(-1).log).toEqual(["1", "log", "visits", "1", "log", "visits"]);
    expect(states.some((state) => "visits" in state)).toBe(false);
  });

  it("leaves out writes to local fields, though the child sees the parent's", async () => {
    const w = chain({
      x: ({ item }) => ({ item: item + 10 }),
      y: ({ item }) => ({ log: [`${item}`] }),
    });
    const after = ({ item }) => ({ log: [`back to ${item}`] });
    expect(await logOf(fanOut(2, chain({ w, after })))).toEqual([
      "a",
      "10",
      "back to 0",
      "11",
      "back to 1",
      "j",
    ]);
  });

  it("is untouched by the child's filters and merge strategies", async () => {
    const secretive = new GraphBuilder(State)
      .addNode("x", logs)
      .addNode("y", ({ log }) => ({ log: [`y saw ${log}`] }), {
        actionMode: "all",
        multiInputMergeStrategy: { all: ([{ log }]) => ({ log: [...log, "merged"] }) },
      })
      .addEdge("x", "y", { stateFilter: () => ({ log: ["filtered"] }) })
      .addEdge("y", END, { stateFilter: () => ({}) })
      .setEntryPoint("x")
      .build();
    const state = await chain({ a: logs, child: secretive }).run({ title: "kept" });
    expect(state).toMatchObject({ title: "kept", log: ["a", "x", "y saw filtered,merged"] });
  });

  it("lands on the whole branch when input narrows what the child sees", async () => {
    const sees = chain({ x: ({ log }) => ({ log: [`saw ${log}`] }) });
    const input = (state) => ({ ...state, log: ["brief"] });
    expect(await logOf(chain({ a: logs, child: [sees, { input }] }))).toEqual(["a", "saw brief"]);
  });

  it("must fit the parent's schema too", async () => {
    const Strict = defineState({ title: z.string().max(3) });
    const error = await failureOf(
      chain({ child: chain({ x: () => ({ title: "too long" }) }) }, {}, Strict).run({}),
    );
    expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "x", path: ["child"] });
  });

  it("survives a long loop in the child, beside a sibling", async () => {
    const loop = new GraphBuilder(State)
      .addNode("x", () => ({ total: 1 }))
      .addConditionEdge("x", ({ total }) => (total < 3000 ? "x" : END), {
        possibleTargets: ["x", END],
      })
      .setEntryPoint("x")
      .build();
    const state = await diamond(chain({ loop }), () => ({ total: 0.5 })).run({ total: 1000 });
    expect(state).toMatchObject({ total: 3000.5, log: ["a", "d"] });
  });
});

describe("build", () => {
  it("refuses a shared field of another kind", () => {
    const child = chain({ x: () => {} }, {}, defineState({ log: z.array(z.string()) }));
    expect(() => chain({ child })).toThrow(/"child".*"log"/);
  });

  it("refuses a child that needs a field which the parent lacks", () => {
    const child = chain({ x: () => {} }, {}, defineState({ mode: z.enum(["fast", "slow"]) }));
    expect(() => chain({ child })).toThrow(/"child".*"mode"/);
  });
});

describe("watching a subgraph", () => {
  it("shows its events under a path, and no run-start or run-end of its own", async () => {
    const events = await valuesOf(
      chain({ outer: chain({ inner: chain({ x: logs }) }) }).events$({}),
    );
    expect(
      events.map(({ type, path, node = [] }) => `${type} ${path.concat(node).join("/")}`.trim()),
    ).toEqual([
      "run-start",
      "node-start outer",
      "node-start outer/inner",
      "node-start outer/inner/x",
      "delta outer/inner/x",
      "node-end outer/inner/x",
      "node-end outer/inner",
      "node-end outer",
      "run-end",
    ]);
    expect(new Set(events.map(({ runId }) => runId)).size).toBe(1);
  });

  it("shows its writes live, and once", async () => {
    const states = await valuesOf(
      chain({ child: chain({ x: logs, y: logs }), z: logs }).states$({}),
    );
    expect(states.map(({ log }) => log.join(""))).toEqual(["", "x", "xy", "xyz"]);
  });

  it("shows nothing of a graph that a node runs by itself, which takes no turn or place", async () => {
    const other = chain({ x: logs, y: logs });
    const { onEvent, of } = recording();
    const a = () => other.run$({}).pipe(map(({ log }) => ({ title: log.join() })));
    const state = await chain({ a }).run({}, { onEvent, maxTurns: 1, concurrency: 1 });
    expect(state).toMatchObject({ title: "x,y", log: [] });
    expect(of("node-start")).toHaveLength(1);
  });
});

describe("a subgraph that fails", () => {
  const failing = chain({ x: logs, y: throws(boom) });

  it("names the inner node, and keeps what was written", async () => {
    const error = await failureOf(chain({ a: logs, outer: chain({ failing }) }).run({}));
    expect(error).toMatchObject({
      node: "y",
      path: ["outer", "failing"],
      cause: boom,
      state: { log: ["a", "x"] },
    });
    expect(error.message).toContain('"y" in "outer" > "failing"');
  });

  it("is retried as a whole, with the preview corrected", async () => {
    const y = vi.fn(logs).mockImplementationOnce(throws(boom));
    const when = (error) => error === boom;
    const graph = chain({ child: [failing.withNodes({ y }), { retry: { count: 1, when } }] });
    expect((await valuesOf(graph.states$({}))).map(({ log }) => log.join(""))).toEqual([
      "",
      "x",
      "",
      "x",
      "xy",
    ]);
  });

  it.each(["retry", "onError"])("has its other steps stopped before %s takes over", (way) => {
    const story = [];
    const waits = () => (story.push("start"), NEVER.pipe(finalize(() => story.push("stop"))));
    const child = parallel({
      deep: chain({ waits }),
      late: chain({ wait: logsAfter(1), failing }),
    });
    const options =
      way === "retry" ? { retry: { count: 1 } } : { onError: () => void story.push("onError") };
    virtually(chain({ child: [child, options] }).run$({}));
    expect(story).toEqual([
      "start",
      "stop",
      ...(way === "retry" ? ["start", "stop"] : ["onError"]),
    ]);
  });

  it("lets no queued step start on the way up", async () => {
    const late = vi.fn();
    const graph = parallel({
      bad: chain({ deeper: chain({ x: throws(boom) }) }),
      ok: chain({ deeper: chain({ late }) }),
    });
    await failureOf(graph.run({}));
    expect(late).not.toHaveBeenCalled();
  });

  it("gives way to onError, and frees the places that its steps held or waited for", () => {
    const child = [
      fanOut(3, () => NEVER),
      { timeout: 5, onError: ({ code }) => ({ log: [code] }) },
    ];
    const seen = virtually(chain({ child, z: logs }).run$({}, { concurrency: 1 }));
    expect(seen).toMatchObject({ frame: 5, last: { log: ["TIMEOUT", "z"] } });
  });

  it("reports its own stalled join with the path", async () => {
    const child = new GraphBuilder(State)
      .addNode("b", logs)
      .addNode("c", logs)
      .addNode("d", logs, { actionMode: "all" })
      .addConditionEdge(START, () => "c", { possibleTargets: ["b", "c"] })
      .addEdge("b", "d")
      .addEdge("c", "d")
      .build();
    expect(await failureOf(chain({ child }).run({}))).toMatchObject({
      code: "STALLED_JOIN",
      node: "d",
      path: ["child"],
    });
  });
});

describe("limits", () => {
  it("of the run count inner steps, and are not for the subgraph's onError", async () => {
    const onError = vi.fn();
    const error = await failureOf(
      chain({ child: [endless(logs), { onError }] }).run({}, { maxTurns: 4 }),
    );
    expect(error).toMatchObject({
      code: "MAX_TURNS",
      path: ["child"],
      state: { log: ["a", "a", "a"] },
    });
    expect(onError).not.toHaveBeenCalled();
  });

  it.each([
    ["MAX_TURNS", { maxTurns: 3 }],
    ["TIMEOUT", { timeout: 3 }],
  ])("of the child's own build fail its step with %s", (code, limits) => {
    const child = [endless(logsAfter(1), limits), { onError: (error) => ({ title: error.code }) }];
    expect(virtually(chain({ child }).run$({}))).toMatchObject({ frame: 3, last: { title: code } });
  });

  it("cap a child's steps by the run's concurrency, and in each of its passes by its own", () => {
    const graph = fanOut(2, fanOut(4, logsAfter(10), { concurrency: 2 }));
    expect(virtually(graph.run$({})).frame).toBe(20);
    expect(virtually(graph.run$({}, { concurrency: 1 })).frame).toBe(80);
  });

  it("cap an inner node over the whole run", () => {
    const w = chain({ call: [logsAfter(10), { concurrency: 2 }] });
    expect(virtually(fanOut(6, w).run$({})).frame).toBe(30);
  });

  it("cap the passes through a subgraph by its node's concurrency", () => {
    const w = [chain({ x: logsAfter(5), y: logsAfter(5) }), { concurrency: 2 }];
    expect(virtually(fanOut(4, w).run$({})).frame).toBe(20);
  });

  it("of one step at a time do not lock up fan-outs within fan-outs", async () => {
    let graph = chain({ leaf: async () => ({ total: 1 }) });
    for (let level = 0; level < 4; level++)
      graph = fanOut(3, [graph, { concurrency: 1 }], { concurrency: 1 });
    expect((await graph.run({})).total).toBe(81);
  });

  it("of one step at a time do not lock up a graph that calls itself", async () => {
    const a = async ({ total }) => ({
      title: total < 20 ? (await graph.run({ total: total + 1 })).title : `${total}`,
    });
    const graph = chain({ a: [a, { concurrency: 1 }] }, { concurrency: 1 });
    expect((await graph.run({})).title).toBe("20");
  });
});

describe("a thousand levels of subgraphs", () => {
  function nest(bottom) {
    let graph = chain({ bottom });
    for (let level = 0; level < 1000; level++) graph = chain({ child: graph });
    return graph;
  }

  it("pass the context down and the writes up", async () => {
    const bottom = (_, { context }) => ({ log: [context] });
    const states = await valuesOf(
      nest(bottom).states$({ log: ["top"] }, { context: "deep", concurrency: 1 }),
    );
    expect(states.map(({ log }) => log)).toEqual([["top"], ["top", "deep"]]);
  });

  it("pass a failure up", async () => {
    const error = await failureOf(nest(() => tick().then(throws(boom))).run({}));
    expect(error.cause).toBe(boom);
    expect(error.path).toHaveLength(1000);
  });

  it("pass a cancellation down", () => {
    const teardown = vi.fn();
    nest(() => NEVER.pipe(finalize(teardown)))
      .run$({})
      .subscribe()
      .unsubscribe();
    expect(teardown).toHaveBeenCalledOnce();
  });
});
