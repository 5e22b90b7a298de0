import { END, GraphBuilder, append, defineState } from "rxfabric";
import { map } from "rxjs";
import { describe, it } from "vitest";
import * as z from "zod";
import { asDelta, builder, failure, marbles, plays, words, writes } from "./kit.js";

const steered = (inputs$, graph, options = {}) =>
  words(inputs$.pipe(asDelta, graph.operator({ mode: "steer", ...options })));

/** Goes round until its node has written two dots. */
const twice = (work$, options = { steerable: true }) =>
  builder()
    .addNode("work", plays(work$), options)
    .setEntryPoint("work")
    .addConditionEdge("work", ({ log }) => (log.filter(isDot).length % 2 ? "work" : END), {
      possibleTargets: ["work", END],
    })
    .build();

const isDot = (letter: string) => letter === ".";

describe("an input in steer mode", () => {
  it(
    "joins the run before its next steerable step, and stops nothing",
    marbles(({ cold, hot, expectObservable, expectSubscriptions }) => {
      const inputs = hot("  abc-------|");
      const work = cold("   ---.|");
      const steps = ["      ^---!", "----^---!"];
      const results = "     --------x-|";

      expectObservable(steered(inputs, twice(work))).toBe(results, { x: "a.bc." });
      expectSubscriptions(work.subscriptions).toBe(steps);
    }),
  );

  it(
    "comes before the writes of a node that has middleware",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  ab|");
      const work = cold("   ---.|");
      const results = "     --------(x|)";
      const graph = twice(work, { steerable: true, use: [(_attempt, next) => next()] });

      expectObservable(steered(inputs, graph)).toBe(results, { x: "a.b." });
    }),
  );

  it(
    "starts the next run if it comes during the last step, and takes the later ones along",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  a----bc|");
      const work = cold("   ---.|");
      const results = "     --------x-------(y|)";

      expectObservable(steered(inputs, twice(work), { carryState: true })).toBe(results, {
        x: "a..",
        y: "a..bc..",
      });
    }),
  );

  it(
    "waits its turn, as in concat mode, where no node is steerable",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  ab|");
      const work = cold("   ---.|");
      const results = "     --------x-------(y|)";

      expectObservable(steered(inputs, twice(work, {}))).toBe(results, { x: "a..", y: "b.." });
    }),
  );

  it(
    "shows in the live state from when it is taken",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  a-b------|");
      const work = cold("   ---.|");
      const states = "      a--bc--d-|";

      expectObservable(steered(inputs, twice(work), { view: "states" })).toBe(states, {
        a: "a",
        b: "a.",
        c: "a.b",
        d: "a.b.",
      });
    }),
  );

  it(
    "outlasts a retry, and does not join between two attempts",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  ab-c|");
      const first = cold("  --|");
      const fails = cold("    x-#");
      const works = cold("      y-|");
      const results = "     ------x---(y|)";
      let attempts = 0;
      const graph = builder()
        .addNode("first", () => first)
        .addNode("work", () => (attempts++ ? works : fails).pipe(asDelta), {
          steerable: true,
          retry: { count: 1 },
        })
        .setEntryPoint("first")
        .addEdge("first", "work")
        .build();

      expectObservable(steered(inputs, graph)).toBe(results, { x: "aby", y: "cy" });
    }),
  );

  it(
    "reaches another branch when its step in flight has ended, and counts once",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  ab|");
      const quick = cold("  q-|");
      const slow = cold("   s----|");
      const results = "     -----(x|)";
      const graph = builder()
        .addNode("quick", plays(quick))
        .addNode("take", writes("t"), { steerable: true })
        .addNode("slow", plays(slow))
        .addNode("echo", ({ log }) => ({ log: [`(${log.join("")})`] }))
        .addEdge("start", "quick")
        .addEdge("start", "slow")
        .addEdge("quick", "take")
        .addEdge("slow", "echo")
        .build();

      expectObservable(steered(inputs, graph)).toBe(results, { x: "aqbts(asb)" });
    }),
  );

  it(
    "joins in a subgraph, and outlasts the retry of that",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  ab|");
      const first = cold("  --|");
      const results = "     ----(x|)";
      let attempts = 0;
      const inner = builder()
        .addNode("first", plays(first))
        .addNode(
          "take",
          () => {
            if (attempts++ === 0) throw new Error("Once.");
            return { log: ["t"] };
          },
          { steerable: true },
        )
        .setEntryPoint("first")
        .addEdge("first", "take")
        .build();
      const graph = builder()
        .addNode("inner", inner, { retry: { count: 1 } })
        .setEntryPoint("inner")
        .build();

      expectObservable(steered(inputs, graph)).toBe(results, { x: "abt" });
    }),
  );

  it(
    "does not join a graph that a step calls",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  ab|");
      const work = cold("   -.|");
      const results = "     ----x---(y|)";
      const called = twice(work);
      const graph = builder()
        .addNode("caller", (_state, ctx) => {
          void ctx.call("inner", called, {});
          return cold("----|");
        })
        .setEntryPoint("caller")
        .addEdge("caller", END)
        .build();
      const around = builder()
        .addNode("take", () => {}, { steerable: true })
        .addNode("rest", graph)
        .setEntryPoint("take")
        .addEdge("take", "rest")
        .build();

      expectObservable(steered(inputs, around)).toBe(results, { x: "a", y: "b" });
    }),
  );

  it(
    "waits at a subgraph that lacks one of its fields, and holds up those behind it",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  aTb|");
      const work = cold("   ---.|");
      const results = "     --------x-------(y|)";
      const Outer = defineState({ log: append(z.string()), title: z.string().default("") });
      const graph = new GraphBuilder(Outer)
        .addNode("inner", twice(work))
        .setEntryPoint("inner")
        .build();
      const deltas = inputs.pipe(map((one) => (one === "T" ? { title: one } : { log: [one] })));
      const titled = deltas.pipe(
        graph.operator({ mode: "steer" }),
        map(({ title, log }) => title + log.join("")),
      );

      expectObservable(titled).toBe(results, { x: "a..", y: "Tb.." });
    }),
  );

  it(
    "fails a run of its own, and not the one in flight, if the state refuses it",
    marbles(({ cold, hot, expectObservable }) => {
      const inputs = hot("  ab|", { a: "a", b: 7 });
      const work = cold("   ---.|");
      const results = "     --------(x#)";

      expectObservable(steered(inputs, twice(work))).toBe(
        results,
        { x: "a.." },
        failure("INVALID_UPDATE"),
      );
    }),
  );
});
