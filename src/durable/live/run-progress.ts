import type { CallProgress } from "../../api/progress.js";
import type { Interrupt } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { OpenWait } from "../journal/step-record.js";
import type { RunStatus } from "../store/store.js";

/** An input that has been accepted, and is not in the state yet. */
export interface PendingInput {
  /** What its `send` gave. */
  readonly id: string;
  /** As it was sent. */
  readonly input: Values;
}

/**
 * A durable run, or a thread, as a user interface shows it. Whatever has not changed since the value
 * before is the same object.
 *
 * @example
 * runs.thread("ticket-7").progress$.subscribe(({ state, status }) => render(state.messages, status));
 */
export interface RunProgress<State = Values> {
  /** Absent only on a thread that has no run. */
  readonly runId: string | undefined;
  /** `"idle"` only on a thread that has no run. */
  readonly status: RunStatus | "idle";
  /** Everything that is committed, merged, with what the steps in flight have written. */
  readonly state: State;
  /** The graph's own nodes that have a step at work, each once. */
  readonly running: readonly string[];
  /** The `ctx.call`s in flight at any depth, in the order in which they began. */
  readonly calls: readonly CallProgress[];
  /** The questions that wait for an answer. */
  readonly interrupts: readonly Interrupt[];
  /** The open sleeps, and waits for notices. */
  readonly waits: readonly OpenWait[];
  /** The inputs that wait on its thread, steered or queued, oldest first. */
  readonly pending: readonly PendingInput[];
  /** Why it failed or was cancelled. */
  readonly error: GraphError | undefined;
}

export const NOTHING: readonly never[] = Object.freeze([]);

/** The progress of a run that has ended or not begun, or of a thread without one. */
export const inactive = (
  runId: string | undefined,
  status: RunProgress["status"],
  state: Values,
  error?: GraphError,
): RunProgress => ({
  runId,
  status,
  state,
  running: NOTHING,
  calls: NOTHING,
  interrupts: NOTHING,
  waits: NOTHING,
  pending: NOTHING,
  error,
});

export const isOver = ({ status }: RunProgress): boolean =>
  status === "done" || status === "failed" || status === "cancelled";
