import { START } from "rxfabric";
import { filter, map } from "rxjs";
import { describe, it } from "vitest";
import { builder, marbles, plays, words, writes } from "./kit.js";

const sequence = (a, b) =>
  builder().addNode("a", a).addNode("b", b).addEdge("a", "b").setEntryPoint("a").build();

describe("steps", () => {
  it(
    "take no time when they are synchronous",
    marbles(({ expectObservable }) => {
      const graph = sequence(writes("a"), writes("b"));
      expectObservable(words(graph.run$({}))).toBe("(x|)", { x: "ab" });
    }),
  );

  it(
    "start in the frame in which the stream before them completes",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  -a-|");
      const aRuns = "   ^--!";
      const b = cold("     --b|");
      const bRuns = "   ---^--!";
      const result = "  ------(x|)";

      expectObservable(words(sequence(plays(a), plays(b)).run$({}))).toBe(result, { x: "ab" });
      expectSubscriptions(a.subscriptions).toBe(aRuns);
      expectSubscriptions(b.subscriptions).toBe(bRuns);
    }),
  );

  it(
    "show each delta in states$ as it comes",
    marbles(({ cold, expectObservable }) => {
      const a = cold("  -a-b|");
      const b = cold("      -c-|");
      const states = "  0x-y-z-|";

      const graph = sequence(plays(a), plays(b));
      expectObservable(words(graph.states$({}))).toBe(states, { 0: "", x: "a", y: "ab", z: "abc" });
    }),
  );

  it(
    "hold the run open for as long as their stream is",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  -a---");
      const b = cold("  b|");

      expectObservable(sequence(plays(a), plays(b)).run$({})).toBe("-");
      expectSubscriptions(a.subscriptions).toBe("^");
      expectSubscriptions(b.subscriptions).toBe([]);
    }),
  );

  it(
    "run once for each subscription",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("-a-|");
      const run$ = words(sequence(plays(a), writes("b")).run$({}));

      expectObservable(run$, "^").toBe("  ---(x|)", { x: "ab" });
      expectObservable(run$, "--^").toBe("-----(x|)", { x: "ab" });
      expectSubscriptions(a.subscriptions).toBe(["^--!", "--^--!"]);
    }),
  );
});

describe("parallel branches", () => {
  const sideBySide = (b, c) =>
    builder().addNode("b", b).addNode("c", c).addEdge(START, "b").addEdge(START, "c").build();

  it(
    "are previewed in the clock's order, and merged in the edges'",
    marbles(({ cold, expectObservable }) => {
      const b = cold("  ---b-|");
      const c = cold("  -c|");
      const states = "  0x-y-(z|)";

      const graph = sideBySide(plays(b), plays(c));
      expectObservable(words(graph.states$({}))).toBe(states, { 0: "", x: "c", y: "cb", z: "bc" });
    }),
  );

  it(
    "interleave their chunks",
    marbles(({ cold, expectObservable }) => {
      const b = cold("  -1--3|");
      const c = cold("  --2---4|");
      const chunks = "  -pq-r-s|";

      const emits =
        (tokens$) =>
        (_, { emit }) =>
          tokens$.pipe(map(emit));
      const chunks$ = sideBySide(emits(b), emits(c))
        .events$({})
        .pipe(
          filter((event) => event.type === "chunk"),
          map(({ node, chunk }) => node + chunk),
        );
      expectObservable(chunks$).toBe(chunks, { p: "b1", q: "c2", r: "b3", s: "c4" });
    }),
  );

  it(
    "meet no barrier: two steps of 50 frames keep up with one of 100",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const [a1, a2, b] = [cold("50ms (1|)"), cold("50ms (2|)"), cold("100ms (b|)")];
      const graph = builder()
        .addNode("a1", plays(a1))
        .addNode("a2", plays(a2))
        .addNode("b", plays(b))
        .addNode("join", writes("j"), { actionMode: "all" })
        .addEdge(START, "a1")
        .addEdge(START, "b")
        .addEdge("a1", "a2")
        .addEdge("a2", "join")
        .addEdge("b", "join")
        .build();

      expectObservable(words(graph.run$({}))).toBe("100ms (x|)", { x: "12bj" });
      expectSubscriptions(a2.subscriptions).toBe("50ms ^ 49ms !");
      expectSubscriptions(b.subscriptions).toBe("^ 99ms !");
    }),
  );
});
