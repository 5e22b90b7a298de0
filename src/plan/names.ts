/** Where a run begins: the source of the entry edges. */
export const START = "start";

/** Where branches finish, to be merged into the final state. */
export const END = "end";

/** The group of an edge that names none. */
export const DEFAULT_EDGE_GROUP = "all";
