import { END, START } from "rxfabric";
import { filter, map, take, timer } from "rxjs";
import { describe, expect, it } from "vitest";
import { lanes } from "rxfabric/testing";
import { asDelta, builder, failure, marbles, plays, words } from "./kit.js";

/** What the node `next` is given, each time that it fires. */
const firings = (graph) =>
  words(
    graph.events$({}).pipe(
      filter(({ type, node }) => type === "node-start" && node === "next"),
      map(({ state }) => state),
    ),
  );

/** `source` has `each`, and leads to `next`. */
const streaming = (source, options = {}, nextOptions = {}, next = () => {}) =>
  builder()
    .addNode("source", source, { each: true, ...options })
    .addNode("next", next, nextOptions)
    .addEdge("source", "next")
    .setEntryPoint("source");

/** Writes its branch's last letter in upper case, after the time that `times` has for that. */
const shouts =
  (times) =>
  ({ log }) =>
    timer(times[log.at(-1)]).pipe(
      map(() => log.at(-1).toUpperCase()),
      asDelta,
    );

describe("each, into a node whose action mode is", () => {
  it(
    "any: every delta leaves at once, as a branch with that delta alone",
    marbles(({ cold, expectObservable }) => {
      const source = cold("-a-b--c-|");
      const fires = "      -a-b--c-|";

      expectObservable(firings(streaming(plays(source)).build())).toBe(fires);
    }),
  );

  it(
    "all: the ways of one delta meet again, whichever is faster",
    marbles(({ cold, expectObservable }) => {
      const source = cold("-a-b|");
      const fires = "      ----y-(x|)";
      const graph = streaming(plays(source), {}, { actionMode: "all" })
        .addNode("shout", shouts({ a: 5, b: 1 }))
        .addEdge("source", "shout")
        .addEdge("shout", "next");

      expectObservable(firings(graph.build())).toBe(fires, { x: "aA", y: "bB" });
    }),
  );

  it(
    "latest: every delta meets the newest of the other source",
    marbles(({ cold, expectObservable }) => {
      const source = cold("-a-b---c-|");
      const other = cold(" ---p-|");
      const fires = "      -----x-y-|";
      const graph = streaming(plays(source), {}, { actionMode: "latest" })
        .addNode("other", plays(other))
        .addEdge(START, "other")
        .addEdge("other", "next");

      expectObservable(firings(graph.build())).toBe(fires, { x: "bp", y: "cp" });
    }),
  );

  it(
    "settled: it waits for the stream's end, and gets the deltas in order",
    marbles(({ cold, expectObservable }) => {
      const source = cold("-a-b-----|");
      const fires = "      ---------(x|)";
      const graph = builder()
        .addNode("source", plays(source), { each: true })
        .addNode("shout", shouts({ a: 5, b: 1 }))
        .addNode("next", () => {}, { actionMode: "settled" })
        .addEdge("source", "shout")
        .addEdge("shout", "next")
        .setEntryPoint("source");

      expectObservable(firings(graph.build())).toBe(fires, { x: "aAbB" });
    }),
  );
});

describe("each", () => {
  it(
    "gives a result in the order of emission, whichever way and time each delta takes",
    marbles(({ cold, expectObservable }) => {
      const source = cold("-a-b-c|");
      const live = "       0a-b-c--(Az|)";
      const graph = builder()
        .addNode("source", plays(source), { each: true })
        .addNode("shout", shouts({ a: 7 }))
        .addConditionEdge("source", ({ log }) => (log[0] === "a" ? "shout" : END), {
          possibleTargets: ["shout", END],
        })
        .setEntryPoint("source");

      const states = { 0: "", a: "a", b: "ab", c: "abc", A: "abcA", z: "aAbc" };
      expectObservable(words(graph.build().states$({}))).toBe(live, states);
    }),
  );

  it(
    "goes straight to END if the stream is empty",
    marbles(({ cold, expectObservable }) => {
      const graph = streaming(plays(cold("---|")), {}, { actionMode: "settled" }).build();

      expectObservable(firings(graph)).toBe("---|");
      expectObservable(words(graph.run$({ log: ["i"] }))).toBe("---(i|)");
    }),
  );

  it(
    "fails after two deltas, and keeps both in the error's state",
    marbles(({ cold, expectObservable }) => {
      const source = cold("-a-b-#");
      const fires = "      -a-b-#";
      const graph = streaming(plays(source), {}, {}, shouts({ a: 1, b: 9 })).build();

      const state = { log: ["a", "A", "b"], item: 0 };
      expectObservable(firings(graph)).toBe(fires, undefined, failure("NODE_FAILED", { state }));
    }),
  );

  it(
    "takes nothing back for a retry or onError, which go on from ctx.emitted",
    marbles(({ cold, expectObservable }) => {
      const after = { 0: cold("-a-b#"), 2: cold("-c#"), 3: cold("-d|") };
      const fires = "          -a-b---c-d|";
      const source = (_state, { emitted }) => after[emitted].pipe(asDelta);
      const onError = (_error, state, ctx) => source(state, ctx);
      const graph = streaming(source, { retry: { count: 1, delay: 2 }, onError }).build();

      expectObservable(firings(graph)).toBe(fires);
      expectObservable(words(graph.run$({}))).toBe("10ms (x|)", { x: "abcd" });
    }),
  );

  it(
    "stops the stream and its branches on unsubscription",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const source = cold("-a-b-c-|");
      const next = cold("  ------x|");
      const leave = "      ----!";
      const graph = streaming(plays(source), {}, {}, plays(next)).build();

      expectObservable(firings(graph), leave).toBe("-a-b");
      expectSubscriptions(source.subscriptions).toBe("^---!");
      expectSubscriptions(next.subscriptions).toBe(["-^--!", "---^!"]);
    }),
  );

  it("shows in lanes, and its branches wait under a cap", () => {
    const source = () =>
      timer(1, 1).pipe(
        take(3),
        map(() => "a"),
        asDelta,
      );
    const graph = streaming(source, {}, { concurrency: 1 }, shouts({ a: 3 })).build();

    expect(lanes(graph, {})).toEqual({ source: "^oo(o|)", next: "-^--(|^)--(|^)--|" });
  });
});
