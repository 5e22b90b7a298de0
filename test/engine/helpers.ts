import { map, timer } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { expect } from "vitest";
import * as z from "zod";
import { GraphBuilder, GraphError, append, defineState, local, sum } from "rxfabric";

export const State = defineState({
  log: append(z.string()),
  title: z.string(),
  total: sum(),
  item: local(z.number()),
});

/** A node that appends its own name. */
export const sign = (_, { node }) => ({ log: [node] });

/** The node, `time` milliseconds later. `time` may be a function of the state. */
export const after =
  (time, node = sign) =>
  (state, ctx) =>
    timer(typeof time === "function" ? time(state) : time).pipe(map(() => node(state, ctx)));

export const throwing = (error) => () => {
  throw error;
};

/**
 * A builder from edges such as "a>b a>c", whose first name is the entry point. A node signs the log
 * unless `nodes` has a function or options for it; `run` among the options is the function. `edges`
 * has options by edge, and a lone name is a node without an edge.
 */
export function sketch(text, nodes = {}, { edges = {}, state = State } = {}) {
  const builder = new GraphBuilder(state);
  const words = text.split(" ");
  const names = new Set(words.flatMap((word) => word.split(">")));
  names.delete("end");
  for (const name of names) {
    const given = nodes[name] ?? {};
    const { run = sign, ...options } = typeof given === "function" ? { run: given } : given;
    builder.addNode(name, run, options);
  }
  for (const word of words) {
    const [source, target] = word.split(">");
    if (target) builder.addEdge(source, target, edges[word]);
  }
  return builder.setEntryPoint([...names][0]);
}

/** Runs a graph of synchronous and Observable nodes on a virtual clock: `{ state }` or `{ error }`. */
export function inVirtualTime(graph, input = {}, options = {}) {
  let outcome;
  new TestScheduler(() => {}).run(() => {
    graph.run$(input, options).subscribe({
      next: (state) => (outcome = { state }),
      error: (error) => (outcome = { error }),
    });
  });
  if (!outcome) throw new Error("The run hangs.");
  return outcome;
}

/** The final state of a builder's graph, in virtual time. */
export function finalState(builder, input = {}, options = {}) {
  const { state, error } = inVirtualTime(builder.build(), input, options);
  if (error) throw error;
  return state;
}

export const logOf = (builder) => finalState(builder).log.join(" ");

/** The `GraphError` that a run must end in. */
export async function failureOf(builder, input = {}, options = {}) {
  const error = await builder
    .build()
    .run(input, options)
    .then(
      (state) => ({ finishedWith: state }),
      (error) => error,
    );
  expect(error).toBeInstanceOf(GraphError);
  return error;
}
