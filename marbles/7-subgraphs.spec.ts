import { START } from "rxfabric";
import { describe, it } from "vitest";
import { builder, marbles, plays, words } from "./kit.js";

const sequence = (first, second, optionsOfFirst = {}) =>
  builder()
    .addNode("first", first, optionsOfFirst)
    .addNode("second", second)
    .addEdge("first", "second")
    .setEntryPoint("first")
    .build();

describe("a subgraph", () => {
  it(
    "adds no frame, and its writes are live in the parent",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const x = cold("  -x|");
      const y = cold("    -y|");
      const z = cold("      -z|");
      const zRuns = "   ----^-!";
      const states = "  01-2-3|";

      const graph = sequence(sequence(plays(x), plays(y)), plays(z));
      expectObservable(words(graph.states$({}))).toBe(states, { 0: "", 1: "x", 2: "xy", 3: "xyz" });
      expectSubscriptions(z.subscriptions).toBe(zRuns);
    }),
  );

  it(
    "is unsubscribed from to any depth",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const deep = cold("  -----x|");
      const watched = "    ^--!";
      const later = cold("l|");

      const graph = sequence(
        sequence(sequence(plays(deep), plays(later)), plays(later)),
        plays(later),
      );
      expectObservable(graph.run$({}), watched).toBe("-");
      expectSubscriptions(deep.subscriptions).toBe(watched);
      expectSubscriptions(later.subscriptions).toBe([]);
    }),
  );

  it(
    "is timed and retried as a whole",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const x = cold("  -x|");
      const xRuns = ["  ^-!", "-----^-!"];
      const y = cold("    -");
      const yRuns = ["  --^-!", "-------^-!"];
      const result = "  ---------(z|)";

      const options = { timeout: 4, retry: { count: 1, delay: 1 }, onError: () => {} };
      const graph = sequence(sequence(plays(x), plays(y)), plays(cold("(z|)")), options);
      expectObservable(words(graph.run$({}))).toBe(result);
      expectSubscriptions(x.subscriptions).toBe(xRuns);
      expectSubscriptions(y.subscriptions).toBe(yRuns);
    }),
  );

  it(
    "takes no place under the run's cap: its steps line up with the parent's",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const aside = cold("  -a|");
      const asideRuns = "   ^-!";
      const x = cold("        -x|");
      const xRuns = "       --^-!";
      const y = cold("          -y|");
      const result = "      ------(r|)";

      const graph = builder()
        .addNode("child", sequence(plays(x), plays(y)))
        .addNode("aside", plays(aside))
        .addEdge(START, "child")
        .addEdge(START, "aside")
        .build({ concurrency: 1 });
      expectObservable(words(graph.run$({}))).toBe(result, { r: "xya" });
      expectSubscriptions(aside.subscriptions).toBe(asideRuns);
      expectSubscriptions(x.subscriptions).toBe(xRuns);
    }),
  );
});
