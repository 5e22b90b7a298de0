/** What a node of an agent does, by which spans and errors name its steps. */
export type Role = "model" | "tool";

/** A registered symbol, so that an agent of the CommonJS build is known to the ESM one. */
const ROLE = Symbol.for("rxfabric.role");

export const withRole = <Node extends object>(role: Role, node: Node): Node =>
  Object.assign(node, { [ROLE]: role });

export const roleOf = (node: unknown): Role | undefined =>
  (node as { [ROLE]?: Role } | undefined)?.[ROLE];

/** The call that a step with the role `tool` makes, from the state that it was given. */
export const toolCallIn = (state: Readonly<Record<string, unknown>>) =>
  state.toolCall as { readonly id: string; readonly name: string };
