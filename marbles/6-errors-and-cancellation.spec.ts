import { START } from "rxfabric";
import { map } from "rxjs";
import { describe, expect, it } from "vitest";
import { builder, failure, marbles, plays } from "./kit.js";

/** `b` and `c` side by side, and `next` after `c`. */
const branches = (b, c, next, optionsOfB = {}) =>
  builder()
    .addNode("b", plays(b), optionsOfB)
    .addNode("c", plays(c))
    .addNode("next", plays(next))
    .addEdge(START, "b")
    .addEdge(START, "c")
    .addEdge("c", "next")
    .build();

const wrote = (...log) => ({ state: expect.objectContaining({ log }) });

describe("a failure", () => {
  it(
    "stops every branch in its frame, and keeps what they wrote",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const b = cold("  --b#");
      const c = cold("  -c---c|");
      const cRuns = "   ^--!";
      const result = "  ---#";
      const next = cold("n|");

      expectObservable(branches(b, c, next).run$({})).toBe(
        result,
        undefined,
        failure("NODE_FAILED", wrote("b", "c")),
      );
      expectSubscriptions(c.subscriptions).toBe(cRuns);
      expectSubscriptions(next.subscriptions).toBe([]);
    }),
  );

  it(
    "is a value in progress$, which completes",
    marbles(({ cold, expectObservable }) => {
      const b = cold("    --------------#");
      const c = cold("    -------|");
      const progress = "  (012)--(13)---(f|)";

      const progress$ = branches(b, c, cold("-")).progress$({});
      const summary$ = progress$.pipe(map(({ status, running }) => `${status}: ${running}`));
      expectObservable(summary$).toBe(progress, {
        0: "running: ",
        1: "running: b",
        2: "running: b,c",
        3: "running: b,next",
        f: "failed: ",
      });
    }),
  );
});

describe("unsubscribing", () => {
  it(
    "unsubscribes from every running step, and starts no other",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const b = cold("  -----b|");
      const c = cold("  ---c|");
      const watched = " ^--!";
      const next = cold("n|");

      expectObservable(branches(b, c, next).run$({}), watched).toBe("-");
      expectSubscriptions(b.subscriptions).toBe(watched);
      expectSubscriptions(c.subscriptions).toBe(watched);
      expectSubscriptions(next.subscriptions).toBe([]);
    }),
  );

  it(
    "calls off a retry that waits for its delay",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const b = cold("  -#");
      const bRuns = "   ^!";
      const watched = " ^--!";

      const graph = branches(b, cold("|"), cold("|"), { retry: { count: 1, delay: 4 } });
      expectObservable(graph.run$({}), watched).toBe("-");
      expectSubscriptions(b.subscriptions).toBe(bRuns);
    }),
  );
});

describe("a signal", () => {
  it(
    "does the same, and errors with what was written",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const b = cold("      -b----|");
      const abort = cold("  ---x");
      const bRuns = "       ^--!";
      const result = "      ---#";

      const controller = new AbortController();
      abort.subscribe(() => controller.abort());
      const run$ = branches(b, cold("|"), cold("|")).run$({}, { signal: controller.signal });
      expectObservable(run$).toBe(result, undefined, failure("ABORTED", wrote("b")));
      expectSubscriptions(b.subscriptions).toBe(bRuns);
    }),
  );
});
