export { drawGraph } from "./draw-graph.js";
export { drawRun } from "./draw-run.js";
export type { DrawGraphOptions, DrawRunOptions } from "./options.js";
export type { DrawableEvent } from "./events.js";
