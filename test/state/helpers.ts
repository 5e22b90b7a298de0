import { GraphBuilder, defineState } from "rxfabric";

/** A chain of nodes "n0", "n1", … on these fields. Each is a function, or else the delta to return. */
export function chain(fields, ...nodes) {
  const builder = new GraphBuilder(defineState(fields)).setEntryPoint("n0");
  (nodes.length > 0 ? nodes : [undefined]).forEach((node, at) => {
    builder.addNode(`n${at}`, typeof node === "function" ? node : () => node);
    if (at > 0) builder.addEdge(`n${at - 1}`, `n${at}`);
  });
  return builder;
}

/** The value of a lone field after these writes, one for each node. */
export async function valueAfter(field, ...writes) {
  const graph = chain({ field }, ...writes.map((write) => ({ field: write }))).build();
  return (await graph.run({})).field;
}
