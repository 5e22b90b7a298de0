import { expect } from "vitest";
import { GraphError } from "rxfabric";
import { loadGraph } from "rxfabric/json";
import { planOf } from "../../src/api/graph.js";

/** A registry with all the code in a graph that has no subgraph. */
export function registryOf(graph) {
  const { shape, nodes, links, settings } = planOf(graph);
  const functionsIn = (value) =>
    typeof value === "function"
      ? [value]
      : Object.values(Object(value) === value ? value : {}).flatMap(functionsIn);
  const functions = functionsIn([nodes, links, settings]).map((each, at) => [`f${at}`, each]);
  return { states: { State: shape }, functions: Object.fromEntries(functions) };
}

export function refusalOf(data, registry) {
  try {
    loadGraph(data, registry);
  } catch (error) {
    expect(error).toBeInstanceOf(GraphError);
    return error;
  }
  throw new Error("It has loaded.");
}

/** The lines of a refusal, by their paths. */
export const defectsOf = (data, registry) =>
  refusalOf(data, registry).message.split("\n- ").slice(1);

const UUID = /[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}/g;

export const resultOf = async (graph, input) =>
  JSON.stringify(await graph.run(input)).replace(UUID, "id");
