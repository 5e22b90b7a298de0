import {
  EMPTY,
  NEVER,
  catchError,
  concat,
  ignoreElements,
  of,
  switchMap,
  tap,
  throwError,
  type Observable,
} from "rxjs";
import type { Outcome, Remembered, StepView, Work } from "../../engine/index.js";
import { isCondition } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import { defined, type ForkEntry } from "../format/entries.js";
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
    const { committer, memories } = this.parts;
    const { step } = outcome;
    const remembered = this.newlyRemembered(step);
    // The deltas of a stream keep their order, whichever of them have remembered.
    if (!remembered && !(step.emission && memories.isChecking)) return this.commit$(outcome);
    const noteFailure = (error: object) => {
      if (!step.emission) this.failedSteps.add(error, step, committer.placeOf(step));
    };
    return memories.check$(step, remembered ?? []).pipe(
      tap({ error: noteFailure }),
      switchMap((checked) => this.commit$(outcome, remembered && { ...checked, remembered })),
    );
  }

  private commit$(
    outcome: Outcome,
    added?: Checked & { remembered: readonly Remembered[] },
  ): Observable<Outcome> {
    const { committer, threadLength, onCommitted } = this.parts;
    const { step } = outcome;
    const isFirst = !step.node.body && !step.parent;
    const entry = stepEntryOf(outcome, {
      since: committer.startOf(step),
      workedUntil: this.unrouted.get(step)?.at,
      thread: isFirst ? threadLength : undefined,
      remembered: added?.remembered,
    });
    try {
      checkReduced(outcome, entry.deltas);
    } catch (error) {
      committer.fail(error as GraphError, step.id);
      return NEVER;
    }
    if (entry.calls) describeCall(entry, outcome, committer.index.calls);
    const onStored = () => {
      added?.onStored();
      onCommitted(step);
    };
    const along = added && { memories: added.memories };
    return committer.commit$(entry, () => ownerOfWrites(step, entry), outcome, onStored, along);
  }

  /** A step that will be compensated is never routed again, so what it has remembered counts now. */
  private keepUnrouted$(step: StepView): Observable<never> {
    const remembered =
      this.unrouted.has(step) && step.node.settings.compensate && this.newlyRemembered(step);
    if (!remembered) {
      this.keepUnrouted(step);
      return EMPTY;
    }
    return this.parts.memories.check$(step, remembered).pipe(
      // The step has failed already.
      catchError(() => of(undefined)),
      tap((checked) => this.keepUnrouted(step, checked)),
      ignoreElements(),
    );
  }

  /** A router or a filter has failed. The node's work stands, so a resume only routes it again. */
  private keepUnrouted(step: StepView, added?: Checked): void {
    const { committer } = this.parts;
    const unrouted = this.unrouted.get(step);
    if (!unrouted) return;
    const entry = defined<ForkEntry>({
      type: "fork",
      failed: true,
      ...committer.stamp(step),
      workedUntil: unrouted.at,
      deltas: deltasOf(unrouted.work),
      nested: unrouted.work.isNested || undefined,
      remembered: added ? undefined : step.remembered,
    });
    const along = added && { memories: added.memories };
    void committer.commit(entry, () => ownerOfWrites(step, entry), along).then(added?.onStored);
  }

  /** What a step has remembered, unless an earlier attempt of a subgraph around it has stored that. */
  private newlyRemembered({ id, remembered }: StepView): readonly Remembered[] | undefined {
    return remembered && !this.parts.committer.index.haveRemembered.has(id)
      ? remembered
      : undefined;
  }
}
