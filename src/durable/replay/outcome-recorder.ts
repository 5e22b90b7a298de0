import {
  EMPTY,
  NEVER,
  catchError,
  concat,
  ignoreElements,
  map,
  noop,
  switchMap,
  tap,
  throwError,
  type Observable,
} from "rxjs";
import {
  byMemory,
  type Outcome,
  type Remembered,
  type StepView,
  type Work,
} from "../../engine/index.js";
import { isCondition } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import { defined, type ForkEntry, type StepEntry } from "../format/entries.js";
import { isConditional } from "../journal/memories.js";
import type { Along } from "../store/store.js";
import type { Committer } from "./committer.js";
import { describeCall } from "./describe-call.js";
import type { FailedSteps } from "./failed-steps.js";
import { checkReduced, deltasOf, ownerOfWrites, stepEntryOf } from "./record-step.js";
import type { Checked, StoredMemories } from "./stored-memories.js";

export interface OutcomeParts {
  readonly committer: Committer;
  readonly memories: StoredMemories;
  readonly threadLength: number | undefined;
  readonly onCommitted: (step: StepView) => void;
}

/** Whether a router or a filter comes after the step's work, and so may fail when that is done. */
const isRouted = ({ node, stream }: StepView): boolean =>
  !stream && node.links.some((link) => isCondition(link) || link.filter);

/** Commits each step's outcome with what it has remembered, or its work alone if routing fails. */
export class OutcomeRecorder {
  /** The work of the steps whose routers and filters have yet to decide, and when it ended. */
  private readonly unrouted = new WeakMap<StepView, { work: Work; at: number }>();

  constructor(
    private readonly parts: OutcomeParts,
    private readonly failedSteps: FailedSteps,
  ) {}

  noteWork(work: Work): void {
    if (isRouted(work.step)) this.unrouted.set(work.step, { work, at: Date.now() });
  }

  /** Passes an outcome on once it is stored. */
  record$(step: StepView, outcome$: Observable<Outcome>): Observable<Outcome> {
    const commit = switchMap((outcome: Outcome) => this.checkAndCommit$(outcome));
    if (!isRouted(step)) return outcome$.pipe(commit);
    const keepWork = catchError<Outcome, Observable<never>>((error: unknown) => {
      const error$ = throwError(() => error);
      return concat(this.keepUnrouted$(step), error$);
    });
    return outcome$.pipe(keepWork, commit);
  }

  /** Commits a step, once its memories have been found to accept what it has remembered. */
  private checkAndCommit$(outcome: Outcome): Observable<Outcome> {
    const { committer, memories, onCommitted } = this.parts;
    const { step } = outcome;
    const remembered = this.newlyRemembered(step);
    const workedUntil = this.unrouted.get(step)?.at;
    // Only a full collection clears a WeakMap's value that refers to its key, and this one holds a state.
    this.unrouted.delete(step);
    const entryOf = () => this.entryOf(outcome, workedUntil, remembered);
    const onStored = () => onCommitted(step);
    // The deltas of a stream keep their order, whichever of them have remembered.
    const mustWait = step.emission ? memories.isChecking : committer.isTrying;
    if (!remembered && !mustWait) return this.commit$(step, entryOf(), outcome, onStored);
    const noteFailure = (error: object) => {
      if (!step.emission) this.failedSteps.add(error, step, committer.placeOf(step));
    };
    return this.commitRemembered$(step, remembered ?? [], entryOf, onStored).pipe(
      tap({ error: noteFailure }),
      map(() => outcome),
    );
  }

  /** Nothing if the outcome cannot be stored, which fails the run. */
  private entryOf(
    outcome: Outcome,
    workedUntil?: number,
    remembered?: readonly Remembered[],
  ): StepEntry | undefined {
    const { committer, threadLength } = this.parts;
    const { step } = outcome;
    const isFirst = !step.node.body && !step.parent;
    const entry = stepEntryOf(outcome, {
      since: committer.startOf(step),
      workedUntil,
      thread: isFirst ? threadLength : undefined,
      remembered,
    });
    try {
      checkReduced(outcome, entry.deltas);
    } catch (error) {
      committer.fail(error as GraphError, step.id);
      return undefined;
    }
    if (entry.calls) describeCall(entry, outcome, committer.index.calls);
    return entry;
  }

  private commit$<T>(
    step: StepView,
    entry: StepEntry | ForkEntry | undefined,
    value: T,
    onStored: () => void,
    along?: Along,
  ): Observable<T> {
    if (!entry) return NEVER;
    const owner = () => ownerOfWrites(step, entry);
    return this.parts.committer.commit$(entry, owner, value, onStored, along);
  }

  /** Emits once an entry is stored along with what its step has remembered. Errors if a memory refuses that. */
  private commitRemembered$(
    step: StepView,
    remembered: readonly Remembered[],
    entryOf: () => StepEntry | ForkEntry | undefined,
    onStored: () => void,
  ): Observable<unknown> {
    const { committer, memories } = this.parts;
    const changes = byMemory(remembered);
    const stored = (checked: Checked) => {
      checked.onStored();
      onStored();
    };
    if (!changes.some(isConditional)) {
      const commit$ = (checked: Checked) =>
        this.commit$(step, entryOf(), null, () => stored(checked), { memories: checked.memories });
      return memories.check$(step, changes).pipe(switchMap(commit$));
    }
    return memories.commit$(step, changes, async (checked) => {
      const entry = entryOf();
      if (!entry) return "failed";
      const owner = () => ownerOfWrites(step, entry);
      const result = await committer.tryCommit(entry, owner, checked.memories);
      if (result === "stored") stored(checked);
      return result;
    });
  }

  /** A router or a filter has failed. The node's work stands, so a resume only routes it again. */
  private keepUnrouted$(step: StepView): Observable<never> {
    const { committer } = this.parts;
    const unrouted = this.unrouted.get(step);
    if (!unrouted) return EMPTY;
    const entryOf = (uncounted?: readonly Remembered[]) =>
      defined<ForkEntry>({
        type: "fork",
        failed: true,
        ...committer.stamp(step),
        workedUntil: unrouted.at,
        deltas: deltasOf(unrouted.work),
        nested: unrouted.work.isNested || undefined,
        remembered: uncounted,
      });
    const commitAlone = () => {
      const entry = entryOf(step.remembered);
      void committer.commit(entry, () => ownerOfWrites(step, entry));
      return EMPTY;
    };
    // A step that will be compensated is never routed again, so what it has remembered counts now.
    const remembered = step.node.settings.compensate && this.newlyRemembered(step);
    if (!remembered) return commitAlone();
    // If a memory refuses, the step keeps the failure that it has already.
    return this.commitRemembered$(step, remembered, entryOf, noop).pipe(
      ignoreElements(),
      catchError(commitAlone),
    );
  }

  /** What a step has remembered, unless an earlier attempt of a subgraph around it has stored that. */
  private newlyRemembered({ id, remembered }: StepView): readonly Remembered[] | undefined {
    return remembered && !this.parts.committer.index.haveRemembered.has(id)
      ? remembered
      : undefined;
  }
}
