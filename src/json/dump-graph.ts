import { planOf, type Subgraph } from "../api/graph.js";
import { isSubgraph, type DraftLink, type DraftNode, type Plan } from "../plan/plan.js";
import type { GraphData, Registry } from "./data.js";
import { Defects } from "./defects.js";
import { DOCUMENT } from "./document.js";
import { Names } from "./names.js";

/**
 * A graph as JSON, with its state, functions and subgraphs by their names in the registry. Throws
 * `INVALID_GRAPH` with all that the registry lacks.
 *
 * @example
 * writeFileSync("desk.json", JSON.stringify(dumpGraph(graph, registry), null, 2));
 */
export function dumpGraph(graph: Subgraph<never>, registry: Registry): GraphData {
  const { shape, nodes, links, settings } = planOf(graph);
  const defects = new Defects("The graph's dump");
  const document = {
    ...settings,
    state: shape,
    nodes: nodes.map((node) => nodeOf(node, settings.nodeDefaults)),
    edges: links.map(edgeOf),
  };
  const data = DOCUMENT.dump(document, { names: new Names(registry), defects, path: [] });
  defects.throwIfAny();
  return data as GraphData;
}

/** What it has from `nodeDefaults` is left to those. */
function nodeOf({ name, body, settings }: DraftNode, defaults: Plan["settings"]["nodeDefaults"]) {
  const { retry, timeout } = settings;
  return {
    name,
    [isSubgraph(body) ? "graph" : "function"]: body,
    ...settings,
    retry: retry === defaults?.retry ? undefined : retry,
    timeout: timeout === defaults?.timeout ? undefined : timeout,
  };
}

const edgeOf = ({ settings, ...ends }: DraftLink) => ({ ...ends, ...settings });
