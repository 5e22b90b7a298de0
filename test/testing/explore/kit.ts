import { GraphBuilder, START, append, defineState, sum } from "rxfabric";
import * as z from "zod";

export { DAY, sleep } from "../kit.js";

export const ALL_FAULTS = ["order", "crash", "error", "cancel"];

export const State = defineState({ log: append(z.string()), total: sum(), note: z.string() });

export const logs = (_state, { node }) => ({ log: [node] });

/** Nodes by name, each a function or a function with its options. */
function builderOf(nodes) {
  const builder = new GraphBuilder(State);
  for (const [name, node] of Object.entries(nodes)) builder.addNode(name, ...[node].flat());
  return builder;
}

/** Each path is a text such as "a b c", which begins at `START`. */
export function graphOf(nodes, paths = [Object.keys(nodes).join(" ")], options = {}) {
  const builder = builderOf(nodes);
  const edges = paths.flatMap((path) =>
    path.split(" ").map((to, at, names) => `${names[at - 1] ?? START} ${to}`),
  );
  for (const edge of new Set(edges)) builder.addEdge(...edge.split(" "));
  return builder.build(options);
}

/** It drops a charge or a refund whose key it has seen. */
export function fakeBank() {
  const keys = new Set();
  const move = (amount, key) => {
    if (key === undefined || !keys.has(key)) bank.balance += amount;
    keys.add(key);
  };
  const bank = {
    balance: 100,
    charge: (key) => move(-80, key),
    refund: (key) => move(80, key),
  };
  return bank;
}

export const storiesOf = ({ failures }) => failures.map(({ story }) => story);

/** What is wrong, in a form that reads well where a test fails. */
export const faultsOf = ({ failures }) =>
  failures.map(({ story, error }) => `${story}: ${error.message}`);
