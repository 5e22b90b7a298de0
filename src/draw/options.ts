import type { GraphDescription } from "../plan/description.js";
import { DIRECTIONS, type Direction } from "../plan/mermaid.js";
import { oneOf } from "../shared/options.js";
import { GraphError } from "../shared/graph-error.js";
import { sketch } from "../shared/wording.js";

/** A built graph, or anything else that can describe one. */
export interface Drawable {
  describe(): GraphDescription;
}

/** The options of `drawRun`. */
export interface DrawRunOptions {
  /** An `<svg>` element, which is the default, or a whole HTML document. */
  readonly format?: "svg" | "html" | undefined;
}

/** The options of `drawGraph`. */
export interface DrawGraphOptions extends DrawRunOptions {
  /** The way that the picture flows; `"TB"`, top to bottom, by default. */
  readonly direction?: Direction | undefined;
}

export const RUN_OPTIONS = { format: oneOf("svg", "html") };
export const GRAPH_OPTIONS = { ...RUN_OPTIONS, direction: oneOf(...DIRECTIONS) };

export const invalid = (caller: string, problem: string): GraphError =>
  new GraphError("INVALID_OPTION", `${caller}: ${problem}`);

export function describe(caller: string, graph: Drawable): GraphDescription {
  if (typeof graph?.describe === "function") return graph.describe();
  const message = `${caller}: expected a graph, but got ${sketch(graph)}. Pass what build() returns.`;
  throw new GraphError("INVALID_GRAPH", message);
}
