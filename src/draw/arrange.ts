import { Graph, type GraphLabel, layout } from "@dagrejs/dagre";
import { GraphError } from "../shared/graph-error.js";
import { messageOf } from "../shared/wording.js";
import type { Size } from "./theme.js";
import type { Point } from "./wires.js";

/** An edge between two of the nodes, by their indexes. A heavier one is kept shorter. */
interface Link {
  readonly from: number;
  readonly to: number;
  readonly label: Size;
  readonly weight: number;
}

interface Arrangement {
  readonly centres: readonly Point[];
  readonly routes: readonly { readonly through: Point[]; readonly label: Point }[];
}

/** Asks dagre where everything goes, from top to bottom. */
export function arrange(nodes: readonly Size[], links: readonly Link[]): Arrangement {
  const graph = new Graph<GraphLabel, object, object>({ multigraph: true });
  graph.setGraph({ nodesep: 26, edgesep: 18, ranksep: rankGap(nodes, links) });
  nodes.forEach((size, index) => graph.setNode(`n${index}`, { ...size }));
  const keys = links.map(({ from, to, label, weight }, index) => {
    const key = { v: `n${from}`, w: `n${to}`, name: `e${index}` };
    graph.setEdge(key, { ...label, labelpos: "c", weight });
    return key;
  });
  try {
    layout(graph);
  } catch (cause) {
    // Dagre recurses along paths, and runs out of stack on one of a few thousand nodes.
    const problem = `Could not lay out a graph of ${nodes.length} nodes: ${messageOf(cause)}.`;
    throw new GraphError("INVALID_GRAPH", `${problem} Split it into subgraphs.`, { cause });
  }
  return {
    centres: nodes.map((_, index) => mirror(graph.node(`n${index}`) as Point)),
    routes: keys.map((key) => {
      const { points, ...label } = graph.edge(key) as Point & { points: Point[] };
      return { through: points.slice(1, -1).map(mirror), label: mirror(label) };
    }),
  };
}

/** The more edges share the space between two ranks, the more of it they need to stay apart. */
function rankGap(nodes: readonly Size[], links: readonly Link[]): number {
  const degrees = nodes.map(() => 0);
  for (const { from, to } of links) for (const end of [from, to]) degrees[end]!++;
  const busiest = degrees.reduce((most, degree) => Math.max(most, degree), 0);
  return Math.min(90, 42 + Math.max(0, (links.length - nodes.length) * 2.5, (busiest - 3) * 10));
}

/** Dagre breaks ties from the right, and readers expect what was declared first on the left. */
const mirror = ({ x, y }: Point): Point => ({ x: -x, y });
