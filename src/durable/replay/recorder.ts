import { concatMap, defer, tap, type Observable } from "rxjs";
import type {
  Interceptor,
  Outcome,
  Past,
  Position,
  Recall,
  StepView,
  UndoNews,
  Work,
} from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Write } from "../../state/write.js";
import {
  defined,
  type Breakpoints,
  type DiscardEntry,
  type EmitEntry,
  type InterruptEntry,
  type MergeEntry,
  type RecallEntry,
  type StepPlace,
} from "../format/entries.js";
import { storeError } from "../format/stored-error.js";
import type { Committer } from "./committer.js";
import { describeCall } from "./describe-call.js";
import { FailedSteps } from "./failed-steps.js";
import { OutcomeRecorder, type OutcomeParts } from "./outcome-recorder.js";
import { checkReduced, nonEmpty, ownerAt, partOf, stepsAround, withKinds } from "./record-step.js";
import { UndoRecorder, type UndoParts } from "./undo-recorder.js";

interface Parts extends OutcomeParts, UndoParts {
  readonly pauseBefore: Breakpoints;
}

/** The interceptor of a live durable run: nothing that user code decides takes effect before it is stored. */
export class Recorder implements Interceptor {
  private readonly committer: Committer;
  private readonly pauseBefore: Breakpoints;
  private readonly failures = new FailedSteps();
  private readonly outcomes: OutcomeRecorder;
  private readonly undoing: UndoRecorder;

  constructor(parts: Parts) {
    this.committer = parts.committer;
    this.pauseBefore = parts.pauseBefore;
    this.outcomes = new OutcomeRecorder(parts, this.failures);
    this.undoing = new UndoRecorder(parts, this.failures);
  }

  step(step: StepView, next: (past?: Past) => Observable<Outcome>): Observable<Outcome> {
    const begin$ = () => {
      if (this.hasBreakpoint(step)) this.openBreakpoint(step);
      return next(this.committer.index.recordOf(step.id)?.past);
    };
    const outcome$ = step.compensates ? this.undoing.afterChildren$(step, defer(begin$)) : begin$();
    return this.outcomes.record$(step, outcome$);
  }

  work(step: StepView, next: () => Observable<Work>): Observable<Work> {
    const { committer, outcomes, failures } = this;
    committer.noteStart(step);
    return next().pipe(
      tap({
        next: (work) => outcomes.noteWork(work),
        error: (error: object) => failures.add(error, step, committer.placeOf(step)),
      }),
    );
  }

  started({ step }: Work): void {
    this.committer.noteStart(step);
  }

  merge(
    join: Position,
    next: () => Observable<readonly FieldChange[]>,
  ): Observable<readonly FieldChange[]> {
    return next().pipe(
      concatMap((changes) => {
        const verdicts = withKinds(join.plan.shape, changes);
        const entry = defined<MergeEntry>({
          type: "merge",
          step: join.id,
          node: join.node.name,
          verdicts,
          calls: nonEmpty(join.calls),
        });
        const owner = () => ownerAt(join, "The merged state of", verdicts.map(partOf));
        return this.committer.commit$(entry, owner, changes);
      }),
    );
  }

  /** Nothing waits for this entry. The delta's branches wait for that of its routes, which follows. */
  emit({ emission, arrival, remembered }: StepView, written: readonly Write[]): void {
    const { committer } = this;
    const step = emission!.emitter;
    const writes = withKinds(step.plan.shape, written);
    try {
      checkReduced({ step, snapshot: arrival }, [writes]);
    } catch (error) {
      return committer.fail(error as GraphError, step.id);
    }
    const owner = () => ownerAt(step, "What was written at", writes.map(partOf));
    const entry = { type: "emit", ...committer.stamp(step), writes } satisfies EmitEntry;
    if (entry.calls) describeCall(entry, { step, snapshot: arrival }, committer.index.calls);
    void committer.commit(remembered ? { ...entry, remembered } : entry, owner);
  }

  /** Whatever the node does next is stored after it, so it need not wait. */
  recall(step: StepView, recall: Recall): void {
    const within = stepsAround(step);
    const entry = defined<RecallEntry>({ type: "recall", step: step.id, ...recall, within });
    const owner = () => ownerAt(step, "What was recalled at", Object.entries(recall.state));
    void this.committer.commit(entry, owner);
  }

  discard(step: StepView, error: unknown, delay?: number): void {
    const entry = defined<DiscardEntry>({
      type: "discard",
      ...this.committer.stamp(step),
      error: storeError(error),
      delay,
      failedSteps: this.failures.takeWithin(step),
    });
    void this.committer.commit(entry, () => ownerAt(step, "The error of", []));
  }

  /** The step need not wait for this entry, since all of its own come after it. */
  caughtUp(step: StepView, count: number): void {
    const entry = { type: "catch-up", step: step.id, count } as const;
    void this.committer.commit(entry, () => ownerAt(step, "The start of", []));
  }

  undo(news: UndoNews): Promise<void> {
    return this.undoing.record(news);
  }

  /** The steps that an error has failed, innermost first. */
  failedSteps(error: object): StepPlace[] {
    return this.failures.of(error);
  }

  private hasBreakpoint({ node, emission, compensates }: StepView): boolean {
    if (emission || compensates) return false;
    return this.pauseBefore === true ? Boolean(node.body) : this.pauseBefore.includes(node.name);
  }

  /** A breakpoint is its step's question number 0. It is opened only the first time that it is reached. */
  private openBreakpoint(step: StepView): void {
    const { committer } = this;
    const { index } = committer;
    const id = `${step.id}-0${index.header.suffix ?? ""}`;
    if (index.recordOf(step.id)?.hasStarted || index.answers.has(id) || index.isOpen(id)) return;
    const place = { ...committer.stamp(step), within: stepsAround(step) };
    const entry = defined<InterruptEntry>({ type: "interrupt", ...place, id, position: 0 });
    void committer.commit(entry, () => ownerAt(step, "The breakpoint of", []));
  }
}
