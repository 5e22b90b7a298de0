import { checkOptions } from "../shared/options.js";
import { graphPicture } from "./graph-picture.js";
import { type DrawGraphOptions, type Drawable, GRAPH_OPTIONS, describe } from "./options.js";
import { page } from "./page.js";

/**
 * Draws a graph's topology, with its groups, action modes, conditions and subgraphs. The result
 * needs nothing from the network, and follows the reader's light or dark scheme.
 *
 * @example
 * await writeFile("graph.svg", drawGraph(graph, { direction: "LR" }));
 */
export function drawGraph(graph: Drawable, options: DrawGraphOptions = {}): string {
  const description = describe("drawGraph()", graph);
  checkOptions("drawGraph()", options, GRAPH_OPTIONS);
  const svg = graphPicture(description, options.direction ?? "TB");
  return (options.format === "html" ? page(description.name ?? "Graph", svg) : svg).source;
}
