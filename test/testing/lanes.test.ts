import { END, GraphBuilder, START } from "rxfabric";
import { lanes, sequentialIds } from "rxfabric/testing";
import { NEVER, defer, firstValueFrom, ignoreElements, interval, map, timer } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { describe, expect, it, vi } from "vitest";
import {
  State,
  chain,
  endless,
  fanOut,
  logs,
  logsAfter,
  parallel,
  recording,
  throws,
} from "../engine/kit.js";

const boom = new Error("boom");
const failsAfter = (ms) => () => timer(ms).pipe(map(throws(boom)));

describe("lanes", () => {
  it("shows who ran when, instant steps and long waits included", () => {
    const graph = chain({ a: logs, b: logsAfter(3), c: logsAfter(86_400_000), d: logs });
    expect(lanes(graph, {})).toEqual({
      a: "(^|)",
      b: "^--|",
      c: "---^ 86399999ms |",
      d: "86400003ms (^|)",
    });
  });

  it("shows overlapping steps of one node, and a cap", () => {
    const graph = fanOut(3, ({ item }, ctx) => logsAfter(item + 2)({}, ctx));
    expect(lanes(graph, {}).w).toBe("(^^^)-|||");
    expect(lanes(graph, {}, { concurrency: 2 }).w).toBe("(^^)-(|^)|--|");
  });

  it("gives an empty lane to a node that never ran", () => {
    const graph = new GraphBuilder(State)
      .addNode("__proto__", logs)
      .addConditionEdge(START, () => END, { possibleTargets: ["__proto__", END] })
      .build();
    expect(Object.entries(lanes(graph, {}))).toEqual([["__proto__", ""]]);
  });

  it("shows retries, a failure and the onError that ends the step", () => {
    const a = [
      failsAfter(2),
      { retry: { count: 1, delay: 1 }, onError: (_, state, ctx) => logsAfter(2)(state, ctx) },
    ];
    expect(lanes(chain({ a }), {})).toEqual({ a: "^-r--#-|" });
  });

  it("shows a failed run in a lane of its own, and the steps that it cut short", () => {
    const { onEvent, events } = recording();
    const graph = parallel({ bad: failsAfter(2), slow: logsAfter(9) });
    expect(lanes(graph, {}, { onEvent })).toEqual({ bad: "^-#", slow: "^-!", end: "--#" });
    expect(events.at(-1).error.cause).toBe(boom);
    expect(lanes(endless(logsAfter(1)), {}, { maxTurns: 2 })).toEqual({ a: "^(|^)|", end: "--#" });
  });

  it("gives a subgraph's nodes lanes, apart from a node with a slash in its name", () => {
    const graph = chain({ child: chain({ x: logsAfter(2) }), "child/x": logs });
    expect(lanes(graph, {})).toEqual({ child: "^-|", "child/x": "^-|", '"child/x"': "--(^|)" });
  });

  it("shows the steps that go down with a subgraph's attempt", () => {
    const child = [
      chain({ x: () => NEVER }),
      { timeout: 2, retry: { count: 1, delay: 1 }, onError: () => {} },
    ];
    expect(lanes(chain({ child, z: logsAfter(2) }), {})).toEqual({
      child: "^-r--(#|)",
      "child/x": "^-!^-!",
      z: "-----^-|",
    });
  });

  it("cuts a run at until", () => {
    expect(lanes(endless(logsAfter(2)), {}, { until: 5 })).toEqual({
      a: "^-(|^)-(|^)!",
      end: "-----!",
    });
    expect(lanes(chain({ a: () => NEVER }), {}, { until: 3 })).toEqual({ a: "^--!", end: "---!" });
    expect(lanes(chain({ a: logsAfter(3) }), {}, { until: 3 })).toEqual({ a: "^--|" });
  });

  it.each([
    [
      "a stream that ticks for ever",
      chain({ a: () => interval(1).pipe(ignoreElements()) }),
      /has not ended/,
    ],
    ["a loop in time", endless(() => timer(1).pipe(ignoreElements())), /has not ended/],
    ["a synchronous loop", endless(() => {}), /has not ended/],
    ["a synchronous loop that sets timers", endless([() => {}, { timeout: 5 }]), /has not ended/],
    ["a stream that is silent for ever", chain({ a: () => NEVER }), /"a" still waits.*until/],
    [
      "a promise inside an Observable",
      chain({ a: () => defer(async () => {}) }),
      /"a" still waits.*promise/,
    ],
  ])("ends for %s, and says why", (_, graph, message) => {
    expect(() => lanes(graph, {})).toThrow(message);
  });

  it("ends though a node leaves a timer behind", () => {
    expect(lanes(chain({ a: () => void interval(1).subscribe() }), {})).toEqual({ a: "(^|)" });
  });

  const asyncRouter = new GraphBuilder(State)
    .addNode("a", logs)
    .addConditionEdge("a", async () => END, { possibleTargets: [END] })
    .setEntryPoint("a")
    .build();

  it.each([
    ['node "a"', chain({ a: [() => Promise.reject(boom), { timeout: 5 }] })],
    ['node "x" in "child"', chain({ child: chain({ x: async function* () {} }) })],
    ['the onError of node "a"', chain({ a: [throws(boom), { onError: async () => {} }] })],
    ['the router of node "a"', asyncRouter],
    ['the interrupt of "a"', chain({ a: (_, { interrupt }) => defer(interrupt) })],
  ])("refuses a promise from %s", (who, graph) => {
    expect(() => lanes(graph, {}, { until: 9 })).toThrow(`lanes(): ${who} uses a promise`);
  });

  it("refuses bad input, bad options and what is no graph", () => {
    const graph = chain({ a: logs });
    const codeOf = (code) => expect.objectContaining({ code });
    expect(() => lanes(graph, { titel: "" })).toThrow(codeOf("INVALID_UPDATE"));
    expect(() => lanes(graph, {}, { until: -1 })).toThrow(codeOf("INVALID_OPTION"));
    expect(() => lanes(new GraphBuilder(State), {})).toThrow(codeOf("INVALID_GRAPH"));
  });

  it("refuses to run inside another virtual time, and gives real time back", async () => {
    const graph = chain({ a: logsAfter(1) });
    new TestScheduler(vi.fn()).run(() =>
      expect(() => lanes(graph, {})).toThrow(/outside TestScheduler/),
    );
    expect(() => lanes(chain({ a: () => NEVER }), {})).toThrow();
    expect(await firstValueFrom(timer(1))).toBe(0);
  });
});

describe("sequentialIds", () => {
  it("numbers a run's messages, from 1 for each call", async () => {
    const graph = chain({ a: () => ({ messages: { role: "assistant", content: "" } }) });
    const idsWith = async (newId) =>
      (await graph.run({ messages: { role: "user", content: "" } }, { newId })).messages.map(
        ({ msg_id }) => msg_id,
      );
    expect(await idsWith(sequentialIds())).toEqual(["id-1", "id-2"]);
    expect(await idsWith(sequentialIds("m"))).toEqual(["m-1", "m-2"]);
  });
});
