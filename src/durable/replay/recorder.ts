import {
  EMPTY,
  NEVER,
  catchError,
  concat,
  concatMap,
  defer,
  ignoreElements,
  of,
  switchMap,
  tap,
  throwError,
  type Observable,
} from "rxjs";
import type {
  Interceptor,
  Outcome,
  Past,
  Position,
  Recall,
  Remembered,
  StepView,
  UndoNews,
  Work,
} from "../../engine/index.js";
import { isCondition } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Write } from "../../state/write.js";
import { encodeCheckedInParts } from "../format/encode-checked.js";
import {
  defined,
  type Breakpoints,
  type DiscardEntry,
  type EmitEntry,
  type ForkEntry,
  type InterruptEntry,
  type RecallEntry,
  type StepEntry,
  type StepPlace,
} from "../format/entries.js";
import { isPlainData } from "../format/instances.js";
import { storeError } from "../format/stored-error.js";
import { AbandonedChildren } from "./abandoned-children.js";
import type { Committer } from "./committer.js";
import { describeCall } from "./describe-call.js";
import {
  decisionsOf,
  ownerAt,
  partOf,
  partsOf,
  stepsAround,
  toolResultAt,
  withKinds,
} from "./record-step.js";
import { undoEntryOf } from "./undo-entries.js";
import type { Checked, StoredMemories } from "./stored-memories.js";

interface Parts {
  readonly committer: Committer;
  readonly memories: StoredMemories;
  readonly pauseBefore: Breakpoints;
  readonly threadLength: number | undefined;
  readonly onCommitted: (step: StepView) => void;
  readonly cancelChildren$: (only: ReadonlySet<string>) => Observable<void>;
  /** Resolves when every client can tell that a cancel has something to undo. */
  readonly markCompensable: () => Promise<void>;
}

/** The interceptor of a live durable run: nothing that user code decides takes effect before it is stored. */
export class Recorder implements Interceptor {
  /** The step that each error came from, and the subgraph steps that it then failed. */
  private readonly failures = new WeakMap<object, StepPlace[]>();
  private readonly innerFailures = new WeakMap<StepView, StepPlace[]>();
  /** The work of the steps whose routers and filters have yet to decide, and when it ended. */
  private readonly unrouted = new WeakMap<StepView, { work: Work; at: number }>();
  private abandoned: AbandonedChildren | undefined;

  constructor(private readonly parts: Parts) {}

  step(step: StepView, next: (past?: Past) => Observable<Outcome>): Observable<Outcome> {
    const outcome$ = defer(() => next(this.pastOf(step)));
    return (step.compensates ? this.afterChildren$(step, outcome$) : outcome$).pipe(
      catchError((error: unknown) =>
        concat(
          this.keepUnrouted$(step),
          throwError(() => error),
        ),
      ),
      switchMap((outcome) => this.remember$(outcome)),
    );
  }

  work(step: StepView, next: () => Observable<Work>): Observable<Work> {
    const { committer } = this.parts;
    committer.noteStart(step);
    const noteEnd = (work: Work) => {
      const isRouted = step.node.links.some((link) => isCondition(link) || link.filter);
      if (isRouted && !step.stream) this.unrouted.set(step, { work, at: Date.now() });
    };
    return next().pipe(
      tap({ next: noteEnd, error: (error: object) => this.noteFailure(step, error) }),
    );
  }

  started({ step }: Work): void {
    this.parts.committer.noteStart(step);
  }

  merge(
    join: Position,
    next: () => Observable<readonly FieldChange[]>,
  ): Observable<readonly FieldChange[]> {
    return next().pipe(
      concatMap((changes) => {
        const verdicts = withKinds(join.plan.shape, changes);
        const { id: step, node, calls } = join;
        const entry = {
          type: "merge",
          step,
          node: node.name,
          verdicts,
          ...(calls.length > 0 && { calls }),
        } as const;
        const owner = () => ownerAt(join, "The merged state of", verdicts.map(partOf));
        return this.parts.committer.commit$(entry, owner, changes);
      }),
    );
  }

  /** The entry of its routes comes later, and so what follows it waits for this one too. */
  emit({ emission, arrival, remembered }: StepView, written: readonly Write[]): void {
    const { committer } = this.parts;
    const step = emission!.emitter;
    const writes = withKinds(step.plan.shape, written);
    try {
      checkReduced({ step, snapshot: arrival }, { deltas: [writes] });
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
    void this.parts.committer.commit(entry, owner);
  }

  discard(step: StepView, error: unknown, delay?: number): void {
    const { committer } = this.parts;
    const entry = defined<DiscardEntry>({
      type: "discard",
      ...committer.stamp(step),
      error: storeError(error),
      delay,
      failedSteps: this.innerFailures.get(step),
    });
    this.innerFailures.delete(step);
    void committer.commit(entry, () => ownerAt(step, "The error of", []));
  }

  /** The step need not wait for this entry, since all of its own come after it. */
  caughtUp(step: StepView, count: number): void {
    const entry = { type: "catch-up", step: step.id, count } as const;
    void this.parts.committer.commit(entry, () => ownerAt(step, "The start of", []));
  }

  undo(news: UndoNews): Promise<void> {
    const { committer, markCompensable } = this.parts;
    const entry = undoEntryOf(news, {
      index: committer.index,
      steps: () => committer.steps(),
      takeFailedSteps: (error, within) => {
        const places = this.failedSteps(error as object);
        this.failures.delete(error as object);
        if (within) this.innerFailures.delete(within);
        return places;
      },
    });
    const stored = committer.commit(entry, () => ({ what: "The compensation", parts: [] }));
    return news.did === "begin" ? markCompensable().then(() => stored) : stored;
  }

  failedSteps(error: object): StepPlace[] {
    return this.failures.get(error) ?? [];
  }

  private afterChildren$(
    compensation: StepView,
    outcome$: Observable<Outcome>,
  ): Observable<Outcome> {
    const { committer, cancelChildren$ } = this.parts;
    const children = (this.abandoned ??= new AbandonedChildren(committer.index)).before(
      compensation,
    );
    return children.size > 0 ? cancelChildren$(children).pipe(switchMap(() => outcome$)) : outcome$;
  }

  private noteFailure(step: StepView, error: object): void {
    const places = [...this.failedSteps(error), this.parts.committer.placeOf(step)];
    this.failures.set(error, places);
    if (step.parent) this.innerFailures.set(step.parent, places);
  }

  /** What the journal knows of a step, after any breakpoint that it has reached. */
  private pastOf(step: StepView): Past | undefined {
    const { committer, pauseBefore } = this.parts;
    const { index } = committer;
    const id = `${step.id}-0${index.header.suffix ?? ""}`;
    const isPassed = () =>
      index.recordOf(step.id)?.hasStarted || index.answers.has(id) || index.isOpen(id);
    if (
      (pauseBefore === true ? step.node.body : pauseBefore.includes(step.node.name)) &&
      !step.emission &&
      !step.compensates &&
      !isPassed()
    ) {
      const place = { ...committer.stamp(step), within: stepsAround(step) };
      const entry = defined<InterruptEntry>({ type: "interrupt", ...place, id, position: 0 });
      void committer.commit(entry, () => ownerAt(step, "The breakpoint of", []));
    }
    return index.recordOf(step.id)?.past;
  }

  /** A step that will be compensated is never routed again, so what it has remembered counts now. */
  private keepUnrouted$(step: StepView): Observable<never> {
    const remembered =
      this.unrouted.has(step) && step.node.settings.compensate && this.uncounted(step);
    if (!remembered) {
      this.keepUnrouted(step);
      return EMPTY;
    }
    return this.parts.memories.check$(step, remembered).pipe(
      // The step has its failure already.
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
    const { deltas, nested } = decisionsOf(unrouted.work);
    const entry = defined<ForkEntry>({
      type: "fork",
      failed: true,
      ...committer.stamp(step),
      workedUntil: unrouted.at,
      deltas,
      nested,
      remembered: added ? undefined : step.remembered,
    });
    const owner = () =>
      ownerAt(step, toolResultAt(step) ?? "What was written at", partsOf({ deltas }));
    void committer
      .commit(entry, owner, added && { memories: added.memories })
      .then(added?.onStored);
  }

  private uncounted({ id, remembered }: StepView): readonly Remembered[] | undefined {
    return remembered && !this.parts.committer.index.haveRemembered.has(id)
      ? remembered
      : undefined;
  }

  /** Commits a step, once its memories have been found to take what it has remembered. */
  private remember$(outcome: Outcome): Observable<Outcome> {
    const { memories } = this.parts;
    const { step } = outcome;
    const remembered = this.uncounted(step);
    // The deltas of a stream keep their order, whichever of them have remembered.
    if (!remembered && !(step.emission && memories.isChecking)) return this.commit$(outcome);
    return memories.check$(step, remembered ?? []).pipe(
      tap({ error: (error: object) => step.emission ?? this.noteFailure(step, error) }),
      switchMap((checked) => this.commit$(outcome, remembered && { ...checked, remembered })),
    );
  }

  private commit$(
    outcome: Outcome,
    added?: Checked & { remembered: readonly Remembered[] },
  ): Observable<Outcome> {
    const { committer, threadLength, onCommitted } = this.parts;
    const { step } = outcome;
    const stamp = committer.stamp(step);
    const workEnd = this.unrouted.get(step)?.at ?? stamp.at;
    // Assigned, since spreads of so many shapes would be a tenth of a durable step's time.
    const entry: StepEntry = Object.assign(
      { type: "step" as const },
      stamp,
      workEnd < stamp.at && { workedUntil: workEnd },
      defined<Partial<StepEntry>>(decisionsOf(outcome)),
      !step.node.body && !step.parent && threadLength !== undefined && { thread: threadLength },
    );
    if (added) Object.assign(entry, { remembered: added.remembered });
    try {
      checkReduced(outcome, entry);
    } catch (error) {
      committer.fail(error as GraphError, step.id);
      return NEVER;
    }
    if (entry.calls) describeCall(entry, outcome, committer.index.calls);
    const owner = () => ownerAt(step, toolResultAt(step) ?? "What was written at", partsOf(entry));
    const onStored = () => {
      added?.onStored();
      onCommitted(step);
    };
    return committer.commit$(
      entry,
      owner,
      outcome,
      onStored,
      added && { memories: added.memories },
    );
  }
}

/** Only a reducer's updates are stored now. What it makes of them will be at the run's end. */
function checkReduced(
  { step, snapshot }: Pick<Outcome, "step" | "snapshot">,
  { deltas }: Partial<StepEntry>,
): void {
  if (!deltas?.some((writes) => writes.some(({ of }) => of === "reducer"))) return;
  const reduced = deltas.flat().filter(({ of }) => of === "reducer");
  for (const name of new Set(reduced.map((write) => write.name))) {
    const value = snapshot.state[name];
    if (isPlainData(value)) continue;
    encodeCheckedInParts(
      () => ({ value }),
      Infinity,
      () => ownerAt(step, "What a reducer made at", [[name, value]]),
    );
  }
}
