import { END, send } from "rxfabric";
import { describe, it } from "vitest";
import { builder, failure, marbles, plays, words, writes } from "./kit.js";

describe("a router", () => {
  const routed = (a, router, b, c) =>
    builder()
      .addNode("a", a)
      .addNode("b", b)
      .addNode("c", c)
      .addConditionEdge("a", router, { possibleTargets: ["b", "c"] })
      .setEntryPoint("a")
      .build();

  it(
    "is asked when its node ends, and sees the node's last delta",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  b-c|");
      const b = cold("     -1|");
      const c = cold("     -2|");
      const cRuns = "   ---^-!";
      const result = "  -----(x|)";

      const graph = routed(plays(a), ({ log }) => log.at(-1), plays(b), plays(c));
      expectObservable(words(graph.run$({}))).toBe(result, { x: "bc2" });
      expectSubscriptions(b.subscriptions).toBe([]);
      expectSubscriptions(c.subscriptions).toBe(cRuns);
    }),
  );

  it(
    "may be a stream, of which the first value counts",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const router = cold("  --b-c|");
      const routerRuns = "   ^-!";
      const b = cold("         -1|");
      const result = "       ----(x|)";

      const graph = routed(writes("a"), () => router, plays(b), writes("2"));
      expectObservable(words(graph.run$({}))).toBe(result, { x: "a1" });
      expectSubscriptions(router.subscriptions).toBe(routerRuns);
    }),
  );

  it(
    "starts all of its sends in one frame, and they end up in its order",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const items = [cold("---0|"), cold("-1|"), cold("2|")];
      const sends = () => items.map((_, item) => send("b", { item }));
      const graph = routed(writes("a"), sends, ({ item }) => plays(items[item])(), writes("c"));

      expectObservable(words(graph.run$({}))).toBe("----(x|)", { x: "a012" });
      expectSubscriptions(items[0].subscriptions).toBe("^---!");
      expectSubscriptions(items[1].subscriptions).toBe("^-!");
      expectSubscriptions(items[2].subscriptions).toBe("^!");
    }),
  );
});

describe("a loop", () => {
  const threeLaps = (a) =>
    builder()
      .addNode("a", a)
      .addConditionEdge("a", ({ log }) => (log.length < 3 ? "a" : END), {
        possibleTargets: ["a", END],
      })
      .setEntryPoint("a")
      .build();

  it(
    "subscribes anew for each lap, with no gap",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  -a|");
      const laps = ["   ^-!", "--^-!", "----^-!"];
      const states = "  01-2-3|";

      const values = { 0: "", 1: "a", 2: "aa", 3: "aaa" };
      expectObservable(words(threeLaps(plays(a)).states$({}))).toBe(states, values);
      expectSubscriptions(a.subscriptions).toBe(laps);
    }),
  );

  it(
    "fails at the step that would pass maxTurns, before it starts",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  -a|");
      const laps = ["   ^-!", "--^-!"];
      const result = "  ----#";

      const run$ = threeLaps(plays(a)).run$({}, { maxTurns: 2 });
      expectObservable(run$).toBe(result, undefined, failure("MAX_TURNS"));
      expectSubscriptions(a.subscriptions).toBe(laps);
    }),
  );
});
