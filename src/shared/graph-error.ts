import { brand } from "./brand.js";

/** What went wrong, as a value to branch on. docs/errors.md explains each code. New features add codes. */
export type GraphErrorCode =
  | "INVALID_GRAPH"
  | "INVALID_OPTION"
  | "INVALID_UPDATE"
  | "INVALID_ROUTE"
  | "NODE_FAILED"
  | "TIMEOUT"
  | "MAX_TURNS"
  | "MAX_MODEL_CALLS"
  | "STALLED_JOIN"
  | "ABORTED"
  | "UNANSWERED_INTERRUPT"
  | "INVALID_ANSWER"
  | "EFFECT_UNKNOWN"
  | "LIMIT_EXCEEDED"
  | "UNKNOWN_RUN"
  | "UNKNOWN_STEP"
  | "UNKNOWN_INTERRUPT"
  | "UNKNOWN_THREAD"
  | "RUN_EXISTS"
  | "RUN_ENDED"
  | "THREAD_EXISTS"
  | "THREAD_BUSY"
  | "CONFLICT"
  | "UNSTORABLE_VALUE"
  | "GRAPH_MISMATCH"
  | "INVALID_STORE"
  | "DAMAGED_JOURNAL"
  | "NEWER_FORMAT"
  | "STORE_FAILED"
  | "QUEUE_FAILED"
  | "WORKER_LOST"
  | "FORBIDDEN"
  | "INVALID_REQUEST"
  | "REQUEST_FAILED"
  | "MISSING_PACKAGE";

interface Details {
  readonly node?: string | undefined;
  readonly path?: readonly string[] | undefined;
  readonly cause?: unknown;
}

/**
 * Every error that rxfabric raises.
 *
 * @example
 * await graph.run(input).catch((error) => {
 *   if (error instanceof GraphError && error.code === "TIMEOUT") show(error.state);
 * });
 */
export class GraphError extends Error {
  static {
    brand(this, "GraphError");
  }

  /** What went wrong. */
  readonly code: GraphErrorCode;
  /** The node at fault, if one is. */
  readonly node: string | undefined;
  /** The subgraph nodes that enclose `node`, outermost first. */
  readonly path: readonly string[];
  /** The run that failed, if one had begun. */
  runId: string | undefined;
  /** Everything that the run had written, merged. */
  state: Readonly<Record<string, unknown>> | undefined;
  /** With `THREAD_BUSY`: the id of the run that holds the thread. */
  heldBy?: string;

  constructor(code: GraphErrorCode, message: string, details: Details = {}) {
    super(message, "cause" in details ? { cause: details.cause } : undefined);
    this.name = code === "ABORTED" ? "AbortError" : "GraphError";
    this.code = code;
    this.node = details.node;
    this.path = details.path ?? [];
  }

  /** Its fields and its message, which `JSON.stringify` would otherwise leave out. */
  toJSON(): Record<string, unknown> {
    return Object.fromEntries([["message", this.message], ...Object.entries(this)]);
  }
}
