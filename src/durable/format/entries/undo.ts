// The entries about compensation.
import type { InCalls, StepPlace, StoredError, Timed } from "./common.js";

/** The node of a step with `compensate` is about to be called, or to run an effect; or its call is over. */
export interface DebtEntry extends InCalls {
  readonly type: "debt";
  readonly step: string;
  readonly did: "begin" | "effect" | "rest";
}

interface WithFailure extends Timed, InCalls {
  readonly error?: StoredError;
  /** The steps that the error came through, innermost first. */
  readonly failedSteps?: readonly StepPlace[];
}

/** The run has stopped, or the subgraph of `step`, or its `call`. Compensations follow. */
export interface HaltEntry extends WithFailure {
  readonly type: "halt";
  readonly step?: string;
  readonly call?: string;
  /** That of the pass's steps. */
  readonly path?: readonly string[];
  readonly error: StoredError;
  /** The ids of the waits that nobody waits for any more. */
  readonly withdrawn?: readonly string[];
}

/** After a halt, a step that had begun is stopped unfinished. If `owed`, it is compensated. */
export interface DropEntry extends WithFailure {
  readonly type: "drop";
  readonly step: string;
  readonly owed?: true;
}

/** Nothing of a called graph is left to undo: it has returned, or these steps have been compensated. */
export interface UndoneEntry extends InCalls {
  readonly type: "undone";
  readonly step: string;
  readonly call: string;
  readonly compensated?: readonly string[];
}

/** The entries before it are another run's, so their steps are never compensated. */
interface CopiedEntry {
  readonly type: "copied";
}

export type UndoEntry = DebtEntry | HaltEntry | DropEntry | UndoneEntry | CopiedEntry;
