import type { Shape } from "../state/define-state.js";
import type { ActionMode } from "./description.js";

/** User code, as the plan carries it. Its precise types belong to the builder. */
export type UserFunction = (...args: unknown[]) => unknown;

export interface RetryPolicy {
  readonly count: number;
  readonly delay?: number | ((attempt: number, error: unknown) => number) | undefined;
  readonly when?: ((error: unknown) => boolean) | undefined;
}

interface NodeSettings {
  readonly actionMode?: ActionMode | undefined;
  readonly multiInputMergeStrategy?: Readonly<Record<string, UserFunction>> | undefined;
  readonly each?: boolean | undefined;
  readonly steerable?: boolean | UserFunction | undefined;
  readonly input?: UserFunction | undefined;
  readonly retry?: RetryPolicy | undefined;
  readonly timeout?: number | undefined;
  readonly onError?: UserFunction | undefined;
  readonly compensate?: UserFunction | undefined;
  readonly concurrency?: number | undefined;
  readonly use?: readonly UserFunction[] | undefined;
}

export type Limits = {
  readonly maxTurns?: number | undefined;
  readonly timeout?: number | undefined;
  readonly concurrency?: number | undefined;
};

/** What a node runs: a function, or another graph. */
export type Body = UserFunction | Plan;

/** A graph as it was declared, unchecked. */
export interface Draft {
  readonly shape: Shape;
  readonly nodes: readonly DraftNode[];
  readonly links: readonly DraftLink[];
  readonly settings: BuildSettings;
}

export interface DraftNode {
  readonly name: string;
  readonly body: Body;
  readonly settings: NodeSettings;
}

interface DraftEdge {
  readonly source: string;
  readonly target: string;
  readonly settings: { readonly group?: string; readonly stateFilter?: UserFunction };
}

export interface DraftCondition {
  readonly source: string;
  readonly router: UserFunction;
  readonly settings: { readonly group?: string; readonly possibleTargets: readonly string[] };
}

export type DraftLink = DraftEdge | DraftCondition;

interface BuildSettings extends Limits {
  readonly name?: string | undefined;
  readonly version?: string | number | undefined;
  readonly autoConnectEnd?: boolean | undefined;
  readonly onStall?: "error" | "drop" | undefined;
  readonly nodeDefaults?: Pick<NodeSettings, "retry" | "timeout"> | undefined;
  readonly use?: readonly UserFunction[] | undefined;
}

/** What is wrong with a draft. Without a `list` and an `index`, it is the whole's. */
export interface Defect {
  readonly text: string;
  readonly list?: "nodes" | "links";
  readonly index?: number;
}

/** Where a built graph keeps its plan. Registered, so that a graph from the CommonJS build works with the ESM one. */
export const PLAN = Symbol.for("rxfabric.plan");

/** Nothing unless the value is a built graph. */
export const planIn = (value: unknown): Plan | undefined =>
  (value as { [PLAN]?: Plan } | undefined)?.[PLAN];

/** A checked graph. Nothing in it changes once it is built. */
export interface Plan extends Draft {
  readonly start: PlanNode;
  readonly end: PlanNode;
  /** Without `start` and `end`. */
  readonly planNodes: readonly PlanNode[];
  readonly edges: readonly Edge[];
  readonly hasSettledJoin: boolean;
  /** Whether one of its own nodes has the option `each`. */
  readonly hasEach: boolean;
  /** The levels of subgraphs within it. */
  readonly depth: number;
}

export interface PlanNode {
  /** Its place in the order of declaration. `start` and `end` follow the declared nodes. */
  readonly index: number;
  readonly name: string;
  /** Absent for `start` and `end`. */
  readonly body: Body | undefined;
  readonly settings: NodeSettings;
  readonly mode: ActionMode;
  groups: Group[];
  /** Its ways out, in declaration order. */
  links: Link[];
}

/** The incoming edges of a node that fire together. */
export interface Group {
  readonly name: string;
  readonly node: PlanNode;
  /** Each one once, in declaration order. */
  sources: PlanNode[];
  readonly strategy: UserFunction | undefined;
}

export interface Edge {
  /** Its place in the order of declaration. */
  readonly index: number;
  readonly source: PlanNode;
  readonly group: Group;
  readonly filter: UserFunction | undefined;
  readonly conditional: boolean;
}

export interface Condition {
  readonly router: UserFunction;
  readonly targets: ReadonlyMap<string, Edge>;
}

export type Link = Edge | Condition;

export const isSubgraph = (body: unknown): body is Plan =>
  typeof body === "object" && body !== null && "planNodes" in body;

export const isCondition = (link: Link): link is Condition => "router" in link;
