import type { Subgraph } from "../api/graph.js";
import type { ActionMode } from "../plan/description.js";
import type { StateDefinition } from "../state/define-state.js";

/** All the code that a graph's JSON may name. Nothing else is ever looked up. */
export interface Registry<State extends StateDefinition = StateDefinition> {
  readonly states: Readonly<Record<string, State>>;
  /** Nodes, routers, filters, strategies, middleware, and the functions of options. */
  readonly functions?: Readonly<Record<string, (...args: never[]) => unknown>> | undefined;
  readonly graphs?: Readonly<Record<string, Subgraph<never>>> | undefined;
}

export type JsonSchema = Record<string, unknown>;

type Limit = number | "Infinity";

interface RetryData {
  count: Limit;
  delay?: number | string;
  when?: string;
}

interface NodeData {
  name: string;
  /** A node has one of these two. */
  function?: string;
  graph?: string;
  actionMode?: ActionMode;
  multiInputMergeStrategy?: { group: string; function: string }[];
  each?: boolean;
  steerable?: boolean | string;
  input?: string;
  retry?: RetryData;
  timeout?: Limit;
  onError?: string;
  compensate?: string;
  concurrency?: Limit;
  use?: string[];
}

type EdgeData = { source: string; group?: string } & (
  { target: string; stateFilter?: string } | { router: string; possibleTargets: string[] }
);

/** A graph as JSON: the builder's declarations and options, with a name in place of all code. */
export interface GraphData {
  state: string;
  nodes: NodeData[];
  edges: EdgeData[];
  name?: string;
  version?: string | number;
  autoConnectEnd?: boolean;
  onStall?: "error" | "drop";
  maxTurns?: Limit;
  timeout?: Limit;
  concurrency?: Limit;
  use?: string[];
  nodeDefaults?: { retry?: RetryData; timeout?: Limit };
}
