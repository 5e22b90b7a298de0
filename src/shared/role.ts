import type { Values } from "./plain.js";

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

/** The id of the tool call that a step makes, if it makes one. */
export const toolCallIdAt = (step: {
  readonly node: { readonly body: unknown };
  readonly arrival: { readonly state: Values };
}): string | undefined =>
  roleOf(step.node.body) === "tool" ? toolCallIn(step.arrival.state).id : undefined;

/** The plans of the graphs whose whole state a tool gives to its model. */
export const toldWhole = new WeakSet<object>();

/** How `cache` treats a node whose writes speak of the state that it was given. */
export interface Reuse<State = Values> {
  /** Whether this step may use the cache at all. */
  allows(state: State): boolean;
  /** Another step's deltas as this step's, or nothing if they must not be used again. */
  adapt(deltas: readonly Values[], state: State, attempt: object): readonly Values[] | undefined;
}

const REUSE = Symbol.for("rxfabric.reuse");

export const withReuse = <Node extends object, State>(reuse: Reuse<State>, node: Node): Node =>
  Object.assign(node, { [REUSE]: reuse });

export const reuseOf = (node: unknown): Reuse<unknown> | undefined =>
  (node as { [REUSE]?: Reuse<unknown> } | undefined)?.[REUSE];
