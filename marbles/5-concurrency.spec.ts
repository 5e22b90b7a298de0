import { START, send } from "rxfabric";
import { describe, it } from "vitest";
import { builder, marbles, plays, words } from "./kit.js";

/** `work` runs once for each marble of `items`, and `aside` beside it. */
const fanOut = (items, aside, options = {}) =>
  builder()
    .addNode("work", ({ item }) => plays(items[item])(), options)
    .addNode("aside", plays(aside))
    .addConditionEdge(START, () => items.map((_, item) => send("work", { item })), {
      possibleTargets: ["work"],
    })
    .addEdge(START, "aside")
    .build();

describe("concurrency", () => {
  it(
    "on a node lets its next step in as one ends, and holds up no other node",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const items = [cold("----0|"), cold("-1|"), cold("-2|"), cold("-3|")];
      const aside = cold("a|");

      expectObservable(words(fanOut(items, aside, { concurrency: 2 }).run$({}))).toBe(
        "------(x|)",
        { x: "0123a" },
      );
      expectSubscriptions(items[0].subscriptions).toBe("^----!");
      expectSubscriptions(items[1].subscriptions).toBe("^-!");
      expectSubscriptions(items[2].subscriptions).toBe("--^-!");
      expectSubscriptions(items[3].subscriptions).toBe("----^-!");
      expectSubscriptions(aside.subscriptions).toBe("   ^!");
    }),
  );

  it(
    "on a run puts the steps of all nodes in one line",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const items = [cold("--0|"), cold("-1|")];
      const aside = cold("a|");

      expectObservable(words(fanOut(items, aside).run$({}, { concurrency: 1 }))).toBe(
        "------(x|)",
        { x: "01a" },
      );
      expectSubscriptions(items[0].subscriptions).toBe("^--!");
      expectSubscriptions(items[1].subscriptions).toBe("---^-!");
      expectSubscriptions(aside.subscriptions).toBe("   -----^!");
    }),
  );

  it(
    "starts a step's timeout only when the step is let in",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const items = [cold("--0|"), cold("--1|")];
      const graph = fanOut(items, cold("|"), { concurrency: 1, timeout: 4 });

      expectObservable(words(graph.run$({}))).toBe("   ------(x|)", { x: "01" });
      expectSubscriptions(items[1].subscriptions).toBe("---^--!");
    }),
  );
});
