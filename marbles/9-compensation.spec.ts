import { START } from "rxfabric";
import { describe, expect, it } from "vitest";
import { builder, failure, marbles, plays } from "./kit.js";

const wrote = (...log) => ({ state: expect.objectContaining({ log }) });

/** `a`, then `b`, then `c`. The first two can be undone. */
const chain = ({ a, b, c, undoA, undoB }, optionsOfB = {}) =>
  builder()
    .addNode("a", plays(a), { compensate: plays(undoA) })
    .addNode("b", plays(b), { compensate: plays(undoB), ...optionsOfB })
    .addNode("c", plays(c))
    .addEdge(START, "a")
    .addEdge("a", "b")
    .addEdge("b", "c")
    .build();

describe("compensate", () => {
  it(
    "undoes the finished steps one by one, the latest first, and then gives the error",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("      a|");
      const b = cold("       b|");
      const c = cold("        --#");
      const undoB = cold("      B-|");
      const undoBRuns = "   ----^-!";
      const undoA = cold("        A--|");
      const undoARuns = "   ------^--!";
      const result = "      ---------#";

      expectObservable(chain({ a, b, c, undoA, undoB }).run$({})).toBe(
        result,
        undefined,
        failure("NODE_FAILED", { node: "c", ...wrote("a", "b", "B", "A") }),
      );
      expectSubscriptions(undoB.subscriptions).toBe(undoBRuns);
      expectSubscriptions(undoA.subscriptions).toBe(undoARuns);
    }),
  );

  it(
    "does not undo the step that has failed",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("      a|");
      const b = cold("       -#");
      const undoA = cold("    A|");
      const undoB = cold("|");
      const result = "      ---#";

      expectObservable(chain({ a, b, c: cold("|"), undoA, undoB }).run$({})).toBe(
        result,
        undefined,
        failure("NODE_FAILED", { node: "b", ...wrote("a", "A") }),
      );
      expectSubscriptions(undoB.subscriptions).toBe([]);
    }),
  );

  it(
    "lets its step finish when another branch fails, and stops the others",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("      ----a|");
      const aRuns = "       ^----!";
      const b = cold("      --#");
      const c = cold("      ----c|");
      const cRuns = "       ^-!";
      const undoA = cold("       A-|");
      const result = "      -------#";
      const next = cold("|");

      const graph = builder()
        .addNode("a", plays(a), { compensate: plays(undoA) })
        .addNode("b", plays(b))
        .addNode("c", plays(c))
        .addNode("next", plays(next))
        .addEdge(START, "a")
        .addEdge(START, "b")
        .addEdge(START, "c")
        .addEdge("a", "next")
        .build();
      expectObservable(graph.run$({})).toBe(
        result,
        undefined,
        failure("NODE_FAILED", wrote("a", "A")),
      );
      expectSubscriptions(a.subscriptions).toBe(aRuns);
      expectSubscriptions(c.subscriptions).toBe(cRuns);
      expectSubscriptions(next.subscriptions).toBe([]);
    }),
  );

  it(
    "goes on after an unsubscription",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("      a|");
      const b = cold("       ---b|");
      const watched = "     ^-!";
      const undoB = cold("       B|");
      const undoBRuns = "   -----^!";
      const undoA = cold("        A|");
      const undoARuns = "   ------^!";
      const c = cold("|");

      expectObservable(chain({ a, b, c, undoA, undoB }).run$({}), watched).toBe("-");
      expectSubscriptions(c.subscriptions).toBe([]);
      expectSubscriptions(undoB.subscriptions).toBe(undoBRuns);
      expectSubscriptions(undoA.subscriptions).toBe(undoARuns);
    }),
  );

  it(
    "is not cut short by the run's timeout",
    marbles(({ cold, expectObservable }) => {
      const a = cold("      a|");
      const b = cold("       b|");
      const c = cold("        ------|");
      const undoB = cold("     B---|");
      const undoA = cold("         A|");
      const result = "      --------#";

      expectObservable(chain({ a, b, c, undoA, undoB }).run$({}, { timeout: 3 })).toBe(
        result,
        undefined,
        failure("TIMEOUT", wrote("a", "b", "B", "A")),
      );
    }),
  );

  it(
    "runs under its node's retry, and undoes no earlier step once it has failed",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("      a|");
      const b = cold("       b|");
      const c = cold("        #");
      const undoB = cold("    -#");
      const undoBRuns = ["  --^!", "-----^!"];
      const result = "      ------#";
      const undoA = cold("|");

      const graph = chain({ a, b, c, undoA, undoB }, { retry: { count: 1, delay: 2 } });
      expectObservable(graph.run$({})).toBe(
        result,
        undefined,
        failure("NODE_FAILED", { node: "b", message: expect.stringMatching(/^The compensation/) }),
      );
      expectSubscriptions(undoB.subscriptions).toBe(undoBRuns);
      expectSubscriptions(undoA.subscriptions).toBe([]);
    }),
  );

  it(
    "undoes a subgraph's pass before its retry",
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const a = cold("      a|");
      const aRuns = ["      ^!", "------^!"];
      const b = cold("       b|");
      const c = cold("        -#");
      const undoB = cold("     B|");
      const undoA = cold("      A-|");
      const undoARuns = ["  ----^-!", "----------^-!"];
      const result = "      ------------#";

      const graph = builder()
        .addNode("order", chain({ a, b, c, undoA, undoB }), { retry: { count: 1 } })
        .setEntryPoint("order")
        .build();
      expectObservable(graph.run$({})).toBe(
        result,
        undefined,
        failure("NODE_FAILED", wrote("a", "b", "B", "A")),
      );
      expectSubscriptions(a.subscriptions).toBe(aRuns);
      expectSubscriptions(undoA.subscriptions).toBe(undoARuns);
    }),
  );
});
