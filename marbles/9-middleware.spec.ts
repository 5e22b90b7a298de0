import { cache, limit } from "rxfabric";
import {
  concat,
  endWith,
  ignoreElements,
  merge,
  startWith,
  switchMap,
  takeUntil,
  timer,
} from "rxjs";
import { describe, it } from "vitest";
import { builder, failure, marbles, plays, words, writes } from "./kit.js";

const single = (node, options = {}, buildOptions = {}) =>
  builder().addNode("a", node, options).setEntryPoint("a").build(buildOptions);

/** Writes one sign before what is inside it, and one after. */
const brackets = (open, close) => (_, next) =>
  next().pipe(startWith({ log: [open] }), endWith({ log: [close] }));

/** Plays a marble, and then calls what is inside it. */
const after = (marble$) => (_, next) => concat(marble$.pipe(ignoreElements()), next());

describe("the order of middleware", () => {
  it(
    "is the run's, the graph's, then the node's, each list from the outside in",
    marbles(({ cold, expectObservable }) => {
      const a = cold("  -a|");
      const result = "  --(w|)";

      const ofNode = { use: [brackets("(", ")"), brackets("<", ">")] };
      const graph = single(plays(a), ofNode, { use: [brackets("[", "]")] });
      const run$ = graph.run$({}, { use: [brackets("{", "}")] });
      expectObservable(words(run$)).toBe(result, { w: "{[(<a>)]}" });
    }),
  );

  it(
    "lets nothing inside start until next() is subscribed to",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const outer = cold("  --|");
      const inner = cold("    ---|");
      const innerRuns = "   --^--!";
      const a = cold("           a|");
      const aRuns = "       -----^!";
      const result = "      ------(a|)";

      const graph = single(plays(a), { use: [after(outer), after(inner)] });
      expectObservable(words(graph.run$({}))).toBe(result);
      expectSubscriptions(inner.subscriptions).toBe(innerRuns);
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );
});

describe("a middleware stands", () => {
  it(
    "inside retry: it runs for each attempt, and not during the delay",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const before = cold("  --|");
      const beforeRuns = ["  ^-!", "------^-!"];
      const a = cold("         -#");
      const aRuns = ["       --^!", "--------^!"];
      const result = "       ---------#";

      const graph = single(plays(a), { use: [after(before)], retry: { count: 1, delay: 3 } });
      expectObservable(graph.run$({})).toBe(result, undefined, failure("NODE_FAILED"));
      expectSubscriptions(before.subscriptions).toBe(beforeRuns);
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );

  it(
    "outside the node's timeout, which starts with the node",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const before = cold("  -----|");
      const a = cold("            -");
      const aRuns = "        -----^--!";
      const result = "       --------#";

      const graph = single(plays(a), { use: [after(before)], timeout: 3 });
      expectObservable(graph.run$({})).toBe(result, undefined, failure("TIMEOUT"));
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );

  it(
    "inside the run's timeout",
    marbles(({ expectObservable }) => {
      const use = [(_, next) => timer(5).pipe(switchMap(next))];

      const run$ = single(writes("a"), { use }).run$({}, { timeout: 3 });
      expectObservable(run$).toBe("---#", undefined, failure("TIMEOUT"));
    }),
  );
});

describe("a middleware's teardown", () => {
  it(
    "comes with the node's when the run is cancelled",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const own = cold("  -");
      const a = cold("    -");
      const watching = "  ^--!";

      const graph = single(plays(a), { use: [(_, next) => merge(own, next())] });
      expectObservable(graph.run$({}), watching).toBe("");
      expectSubscriptions(own.subscriptions).toBe(watching);
      expectSubscriptions(a.subscriptions).toBe(watching);
    }),
  );

  it(
    "comes when the node fails, before onError has ended",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const own = cold("       -");
      const ownRuns = "        ^-!";
      const a = cold("         --#");
      const fallback = cold("    -f|");
      const result = "         ----(f|)";

      const use = [(_, next) => merge(own, next())];
      expectObservable(words(single(plays(a), { use, onError: plays(fallback) }).run$({}))).toBe(
        result,
      );
      expectSubscriptions(own.subscriptions).toBe(ownRuns);
    }),
  );

  it(
    "may end the node early, and keep what it has written",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  -a-b-c|");
      const aRuns = "   ^---!";
      const result = "  ----(w|)";

      const use = [(_, next) => next().pipe(takeUntil(timer(4)))];
      expectObservable(words(single(plays(a), { use }).run$({}))).toBe(result, { w: "ab" });
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );
});

describe("between runs", () => {
  it(
    "limit makes the second wait",
    marbles(({ cold, expectObservable }) => {
      const a = cold("  --a|");
      const first = "   ---(a|)";
      const second = "  ------(a|)";

      const graph = single(plays(a), { use: [limit({ concurrency: 1 })] });
      expectObservable(words(graph.run$({}))).toBe(first);
      expectObservable(words(graph.run$({}))).toBe(second);
    }),
  );

  it(
    "cache shares a call in flight, and answers at once afterwards",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  --a|");
      const aRuns = "   ^--!";

      const run$ = words(single(plays(a), { use: [cache({ key: () => "same" })] }).run$({}));
      expectObservable(run$, "^").toBe("     ---(a|)");
      expectObservable(run$, "-^").toBe("    ---(a|)");
      expectObservable(run$, "-----^").toBe("-----(a|)");
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );
});
