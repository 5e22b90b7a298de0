import { of } from "rxjs";
import { describe, it } from "vitest";
import { asDelta, builder, failure, marbles, words } from "./kit.js";

/** Each input is a letter. A run lasts as long as `work$`, and its final state is its input. */
const through = (inputs$, work$, options = {}) => {
  const graph = builder()
    .addNode("work", () => work$)
    .setEntryPoint("work")
    .build();
  return words(inputs$.pipe(asDelta, graph.operator(options)));
};

describe("an input that comes while a run is in flight", () => {
  it(
    "waits, by default",
    marbles(({ cold, hot, expectObservable, expectSubscriptions }) => {
      const inputs = hot("  a-b------c|");
      const work = cold("   ----|");
      const runs = ["       ^---!", "----^---!", "---------^---!"];
      const results = "     ----a---b----(c|)";

      expectObservable(through(inputs, work)).toBe(results);
      expectSubscriptions(work.subscriptions).toBe(runs);
    }),
  );

  it(
    "runs beside it in merge mode",
    marbles(({ cold, hot, expectObservable, expectSubscriptions }) => {
      const inputs = hot("  a-b------c|");
      const work = cold("   ----|");
      const runs = ["       ^---!", "--^---!", "---------^---!"];
      const results = "     ----a-b------(c|)";

      expectObservable(through(inputs, work, { mode: "merge" })).toBe(results);
      expectSubscriptions(work.subscriptions).toBe(runs);
    }),
  );

  it(
    "cancels it in switch mode",
    marbles(({ cold, hot, expectObservable, expectSubscriptions }) => {
      const inputs = hot("  a-b------c|");
      const work = cold("   ----|");
      const runs = ["       ^-!", "--^---!", "---------^---!"];
      const results = "     ------b------(c|)";

      expectObservable(through(inputs, work, { mode: "switch" })).toBe(results);
      expectSubscriptions(work.subscriptions).toBe(runs);
    }),
  );

  it(
    "is dropped in exhaust mode",
    marbles(({ cold, hot, expectObservable, expectSubscriptions }) => {
      const inputs = hot("  a-b------c|");
      const work = cold("   ----|");
      const runs = ["       ^---!", "---------^---!"];
      const results = "     ----a--------(c|)";

      expectObservable(through(inputs, work, { mode: "exhaust" })).toBe(results);
      expectSubscriptions(work.subscriptions).toBe(runs);
    }),
  );
});

describe("carryState", () => {
  it(
    "gives each run the writes of all that finished before it, also if they overlap",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  a-b------c|");
      const work = cold("   ----|");
      const concat = "      ----a---x----(y|)";
      const merge = "       ----a-x------(y|)";

      const values = { a: "a", x: "ab", y: "abc" };
      expectObservable(through(inputs, work, { carryState: true })).toBe(concat, values);
      expectObservable(through(inputs, work, { carryState: true, mode: "merge" })).toBe(
        merge,
        values,
      );
    }),
  );

  it(
    "carries nothing of a run that was switched away from",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  a----b-c|");
      const work = cold("   ----|");
      const results = "     ----a------(x|)";

      expectObservable(through(inputs, work, { carryState: true, mode: "switch" })).toBe(results, {
        a: "a",
        x: "ac",
      });
    }),
  );
});

describe("a failed run", () => {
  it(
    "errors the stream, and leaves the inputs",
    marbles(({ cold, hot, expectObservable, expectSubscriptions }) => {
      const inputs = hot("  a---b|");
      const work = cold("   --#");
      const listens = "     ^-!";

      expectObservable(through(inputs, work)).toBe("--#", undefined, failure("NODE_FAILED"));
      expectSubscriptions(inputs.subscriptions).toBe(listens);
    }),
  );

  it(
    "gives way to onFailure, and the stream goes on",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  a---b---|");
      const work = cold("   --#");
      const results = "     --a---b-|";

      expectObservable(through(inputs, work, { onFailure: (error) => of(error.state) })).toBe(
        results,
      );
    }),
  );
});
