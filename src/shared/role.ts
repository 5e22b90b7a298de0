/** What a node of an agent does, by which tracing names its spans. */
export type Role = "model" | "tool";

/** A registered symbol, so that an agent of the CommonJS build is known to the ESM one. */
const ROLE = Symbol.for("rxfabric.role");

export const withRole = <Node extends object>(role: Role, node: Node): Node =>
  Object.assign(node, { [ROLE]: role });

export const roleOf = (node: unknown): Role | undefined =>
  (node as { [ROLE]?: Role } | undefined)?.[ROLE];
