import { START, send } from "rxfabric";
import { filter, map } from "rxjs";
import { describe, it } from "vitest";
import { builder, failure, marbles, plays, words, writes } from "./kit.js";

/** What the node `join` is given, each time that it fires. */
const firings = (graph) =>
  words(
    graph.events$({}).pipe(
      filter(({ type, node }) => type === "node-start" && node === "join"),
      map(({ state }) => state),
    ),
  );

/** `b` and `c` lead to `join`. Each runs once for every marble of its own: `{ b: [x$, y$] }`. */
function meeting(actionMode, sources, { groups = {}, ...options } = {}) {
  const graph = builder().addNode("join", () => {}, { actionMode });
  for (const [name, steps] of Object.entries(sources)) {
    graph.addNode(name, ({ item }) => plays(steps[item])());
    steps.forEach((_, item) =>
      graph.addConditionEdge(START, () => send(name, { item }), { possibleTargets: [name] }),
    );
    graph.addEdge(name, "join", { group: groups[name] });
  }
  return graph.build(options);
}

describe("any", () => {
  it(
    "fires on every arrival, like merge",
    marbles(({ cold, expectObservable }) => {
      const b = [cold("  ---b|")];
      const c = [cold("  -c|")];
      const fires = "    --c-(b|)";

      expectObservable(firings(meeting("any", { b, c }))).toBe(fires);
    }),
  );
});

describe("all", () => {
  it(
    "pairs the oldest arrivals of its sources, like zip",
    marbles(({ cold, expectObservable }) => {
      const b = [cold("  1|"), cold("-2|")];
      const c = [cold("  ---p|"), cold("-----q|")];
      const fires = "    ----x-(y|)";

      expectObservable(firings(meeting("all", { b, c }))).toBe(fires, { x: "1p", y: "2q" });
    }),
  );

  it(
    "fails once nothing runs, if an arrival is left over",
    marbles(({ cold, expectObservable }) => {
      const b = [cold("  1|"), cold("-----2|")];
      const c = [cold("  --p|")];
      const fails = "    ---x--#";
      const drops = "    ---x--|";

      const stalled = failure("STALLED_JOIN", { node: "join" });
      expectObservable(firings(meeting("all", { b, c }))).toBe(fails, { x: "1p" }, stalled);
      expectObservable(firings(meeting("all", { b, c }, { onStall: "drop" }))).toBe(drops, {
        x: "1p",
      });
    }),
  );

  it(
    "waits for each edge group by itself",
    marbles(({ cold, expectObservable }) => {
      const b = [cold("  b|")];
      const c = [cold("  -----c|")];
      const d = [cold("  -d|")];
      const e = [cold("  --e|")];
      const fires = "    ---x--(y|)";

      const graph = meeting("all", { b, c, d, e }, { groups: { d: "quick", e: "quick" } });
      expectObservable(firings(graph)).toBe(fires, { x: "de", y: "bc" });
    }),
  );
});

describe("latest", () => {
  it(
    "fires with the newest of each source, like combineLatest",
    marbles(({ cold, expectObservable }) => {
      const b = [cold("  1|"), cold("-2|"), cold("-----3|")];
      const c = [cold("  ---p|")];
      const fires = "    ----x-(y|)";

      expectObservable(firings(meeting("latest", { b, c }))).toBe(fires, { x: "2p", y: "3p" });
    }),
  );
});

describe("settled", () => {
  it(
    "fires once, when nothing more can come, like forkJoin",
    marbles(({ cold, expectObservable }) => {
      const b = [cold("  ----1|"), cold("2|")];
      const c = [cold("  -p|")];
      const fires = "    -----(x|)";

      expectObservable(firings(meeting("settled", { b, c }))).toBe(fires, { x: "12p" });
    }),
  );

  it(
    "waits for neither a road not taken nor a branch that cannot reach it",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const taken = cold("    -t|");
      const skipped = cold("  -s|");
      const aside = cold("    -----a|");
      const fires = "         --t---|";

      const graph = builder()
        .addNode("taken", plays(taken))
        .addNode("skipped", plays(skipped))
        .addNode("aside", plays(aside))
        .addNode("join", writes("j"), { actionMode: "settled" })
        .addConditionEdge(START, () => "taken", { possibleTargets: ["taken", "skipped"] })
        .addEdge(START, "aside")
        .addEdge("taken", "join")
        .addEdge("skipped", "join")
        .build();
      expectObservable(firings(graph)).toBe(fires);
      expectSubscriptions(skipped.subscriptions).toBe([]);
    }),
  );
});
