export type { GraphData, Registry } from "./data.js";
export { dumpGraph } from "./dump-graph.js";
export { graphSchema } from "./graph-schema.js";
export { loadGraph } from "./load-graph.js";
export { stateSchemas } from "./state-schemas.js";
