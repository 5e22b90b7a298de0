import type { Observable } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Write } from "../../state/write.js";
import type { Recall } from "./remembered.js";
import type { Outcome, Past, Position, StepView, Work } from "./step-view.js";

/** What a later process must know to undo a run as this one would. */
export type UndoNews =
  /** The node of a step with `compensate` is about to be called, or to run an effect; or its call is over. */
  | { readonly did: "begin" | "effect" | "rest"; readonly step: StepView }
  /** A step that had begun is stopped unfinished. */
  | {
      readonly did: "drop";
      readonly step: StepView;
      readonly isOwed: boolean;
      readonly failure: { readonly error: unknown } | undefined;
    }
  /** The run stops, or the subgraph of `step`, or its `call`. `calls` are those around that pass's steps. */
  | {
      readonly did: "halt";
      readonly step: StepView | undefined;
      readonly call: string | undefined;
      readonly calls: readonly string[];
      readonly error: GraphError;
    }
  /** Nothing of a called graph is left to undo. `compensated` holds the ids of the steps that were. */
  | {
      readonly did: "undone";
      readonly step: StepView;
      readonly call: string;
      readonly compensated: readonly string[];
    };

/**
 * Wraps what user code decides, to watch, delay, record or supply it. A method that is given `next`
 * calls that for the live result, or else supplies its own. A run's first interceptor is the outermost.
 */
export interface Interceptor {
  /** Around a step, from its arrival to its outcome. */
  step?(step: StepView, next: (past?: Past) => Observable<Outcome>): Observable<Outcome>;
  /** Around its attempts and `onError`, while it has its place under the caps. */
  work?(step: StepView, next: () => Observable<Work>): Observable<Work>;
  /** The step at `START` has folded the input into `seeds`, the state that it continues from. */
  started?(work: Work, seeds: Values | undefined): void;
  /** Around a graph that a step calls, up to its final state. */
  call?(caller: StepView, id: string, next: () => Observable<Values>): Observable<Values>;
  /** Around a merge strategy. */
  merge?(
    join: Position,
    next: () => Observable<readonly FieldChange[]>,
  ): Observable<readonly FieldChange[]>;
  /** An attempt has given a delta. */
  write?(step: StepView, writes: readonly Write[]): void;
  /** A node with `each` has given a delta, which `step` is about to route. */
  emit?(step: StepView, writes: readonly Write[]): void;
  /** A step is about to start from a snapshot that has just been given the run's first `count` inputs. */
  caughtUp?(step: StepView, count: number): void;
  /** How many of the run's inputs a subgraph's step gets once its attempt has failed, if not all. */
  inputsAfterFailure?(step: StepView): number | undefined;
  /** An attempt has read a memory. */
  recall?(step: StepView, recall: Recall): void;
  /** An attempt is void. A retry takes its place after `delay`, or without one `onError`. */
  discard?(step: StepView, error: unknown, delay?: number): void;
  /** If it gives a promise, the run acts on the news only after that. */
  undo?(news: UndoNews): Promise<void> | undefined;
  /** Whether it has yet to tell, through `RunHandle.undo`, what happened within these calls. */
  isReplaying?(calls: readonly string[]): boolean;
  /** Whether a step with `compensate` only repeats what another run did, and so is never undone. */
  isReused?(step: StepView): boolean;
}
