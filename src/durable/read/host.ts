import type { Middleware } from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { RunRepository } from "../journal/run-repository.js";
import type { Metadata } from "../store/store.js";

/** The run for which a `context` function is called. */
export interface RunIdentity {
  readonly runId: string;
  readonly threadId: string | undefined;
  readonly metadata: Metadata;
}

/** What the runs of one `durable()` or one worker have in common. */
export interface Host {
  readonly plan: Plan;
  readonly repository: RunRepository;
  /** The queue whose workers do its background work, if any. */
  readonly queue: string | null;
  readonly pauseBefore: readonly string[];
  readonly maxStepBytes: number;
  readonly pollInterval: number;
  readonly use: readonly Middleware[];
  /** Gives the context of a run whose caller gave none, or a promise of it. */
  readonly contextFor: (run: RunIdentity) => unknown;
  /** Hears of trouble that reaches no caller. */
  readonly report: (error: GraphError) => void;
}
