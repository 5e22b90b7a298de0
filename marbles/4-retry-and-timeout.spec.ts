import { describe, it } from "vitest";
import { builder, failure, marbles, plays, words } from "./kit.js";

const single = (node, options = {}) =>
  builder().addNode("a", node, options).setEntryPoint("a").build();

/** A node whose nth attempt plays the nth marble. */
const attempts =
  (...marbles) =>
  (_, { attempt }) =>
    plays(marbles[attempt - 1])();

describe("retry", () => {
  it(
    "subscribes again in the same frame, until count is spent",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  --#");
      const aRuns = ["  ^-!", "--^-!", "----^-!"];
      const result = "  ------#";

      const run$ = single(plays(a), { retry: { count: 2 } }).run$({});
      expectObservable(run$).toBe(result, undefined, failure("NODE_FAILED", { cause: "error" }));
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );

  it(
    "waits for a delay that may grow",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const bad = cold("   -#");
      const badRuns = ["   ^!", "---^!"];
      const good = cold("          a|");
      const goodRuns = "   --------^!";
      const result = "     ---------(a|)";

      const retry = { count: 5, delay: (attempt) => 2 ** attempt };
      expectObservable(words(single(attempts(bad, bad, good), { retry }).run$({}))).toBe(result);
      expectSubscriptions(bad.subscriptions).toBe(badRuns);
      expectSubscriptions(good.subscriptions).toBe(goodRuns);
    }),
  );

  it(
    "takes back a failed attempt's deltas when it fails",
    marbles(({ cold, expectObservable }) => {
      const bad = cold("   -x-#");
      const good = cold("       -a|");
      const states = "     0x-0--a|";

      const graph = single(attempts(bad, good), { retry: { count: 1, delay: 2 } });
      expectObservable(words(graph.states$({}))).toBe(states, { 0: "", x: "x", a: "a" });
    }),
  );
});

describe("a node's timeout", () => {
  it(
    "bounds the whole attempt, not the gaps between deltas",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  -a-a-a-a|");
      const aRuns = "   ^---!";
      const result = "  ----#";

      expectObservable(single(plays(a), { timeout: 4 }).run$({})).toBe(
        result,
        undefined,
        failure("TIMEOUT"),
      );
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );

  it(
    "wins a tie with the end of the stream",
    marbles(({ cold, expectObservable }) => {
      const a = cold("  ---a|");

      expectObservable(single(plays(a), { timeout: 4 }).run$({})).toBe(
        "----#",
        undefined,
        failure("TIMEOUT"),
      );
      expectObservable(words(single(plays(a), { timeout: 5 }).run$({}))).toBe("----(a|)");
    }),
  );

  it(
    "starts afresh for each attempt, and onError follows the last",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("         -");
      const aRuns = ["         ^--!", "-----^--!"];
      const fallback = cold("          ----f|");
      const fallbackRuns = "   --------^----!";
      const result = "         -------------(f|)";

      const graph = single(plays(a), {
        timeout: 3,
        retry: { count: 1, delay: 2 },
        onError: plays(fallback),
      });
      expectObservable(words(graph.run$({}))).toBe(result);
      expectSubscriptions(a.subscriptions).toBe(aRuns);
      expectSubscriptions(fallback.subscriptions).toBe(fallbackRuns);
    }),
  );
});

describe("a run's timeout", () => {
  it(
    "goes on through retries and their delays",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("  -#");
      const aRuns = ["  ^!", "----^!"];
      const result = "  ------#";

      const run$ = single(plays(a), { retry: { count: 9, delay: 3 } }).run$({}, { timeout: 6 });
      expectObservable(run$).toBe(result, undefined, failure("TIMEOUT"));
      expectSubscriptions(a.subscriptions).toBe(aRuns);
    }),
  );
});
