import { takeUntil, type Observable } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { foldShared, type Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import { asGraphError, failure, siteText } from "../model/failures.js";
import type { Ledger } from "../model/ledger.js";
import type { Outcome, StepView } from "../model/port.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";
import { review, until$ } from "../policy/compensate.js";
import { outlasting$ } from "./compensation.js";
import { halt } from "./roll-back.js";
import type { Run } from "./run.js";

/** How a replay tells a run's ledger what an earlier process told its interceptors. */
export class UndoHandle {
  constructor(private readonly run: Run) {}

  /** Whether the run has had a step with `compensate`. */
  get isInUse(): boolean {
    return this.run.ledger !== undefined;
  }

  /** Whether the run has stopped, and nothing of it is left to undo. */
  get isComplete(): boolean {
    return this.run.ledger?.bookOf(this.run.root)?.isUndone ?? true;
  }

  /** Takes the steps in flight to have failed, so that none is let finish. */
  giveUpSteps(error: GraphError): void {
    for (const debt of this.ledger.bookOf(this.run.root)?.open ?? []) debt.failure = { error };
  }

  note(step: StepView, did: "begin" | "effect" | "rest"): void {
    const debt = this.ledger.debtOf(step as Step);
    if (!debt) return;
    if (did === "begin") this.ledger.begin(debt);
    else if (did === "effect") debt.hasEffect = true;
    else debt.isAtWork = false;
  }

  /** The step's node is done, and its routers are not. */
  noteWork(step: StepView, result: () => Snapshot): void {
    const debt = this.run.ledger?.debtOf(step as Step);
    if (debt) debt.result = result;
  }

  drop(step: StepView, isOwed: boolean): void {
    const { ledger } = this;
    const debt = ledger.debtOf(step as Step);
    if (!debt) return;
    this.run.trampoline.batch(() => {
      ledger.stop(debt);
      ledger.close(debt, isOwed);
      if (ledger.bookOf(debt.step)) this.dropIdle(debt.step.scope);
    });
  }

  /** Halts the run, or the subgraph or the called graph of a step. False if it has nothing to undo. */
  halt(error: GraphError, step?: StepView, call?: string): boolean {
    const scope = this.passOf(step, call);
    const book = scope && this.ledger.bookOf(scope);
    if (!book) return false;
    this.run.trampoline.batch(() => {
      book.error = error;
      book.isAnnounced = true;
      halt(scope, error);
      this.dropIdle(scope);
      this.ledger.replayed$.next();
    });
    return true;
  }

  /** The steps so far, in the run or in a called graph, were copied from another run. */
  disown(step?: StepView, call?: string): void {
    const scope = this.passOf(step, call);
    if (scope && this.run.ledger) this.run.trampoline.batch(() => this.ledger.disown(scope));
  }

  /** A step has begun in a called graph, which cannot be replayed until its caller has named it. */
  openCall(caller: StepView, id: string): void {
    this.ledger.openCall(caller as Step, id);
  }

  closeCall(caller: StepView, id: string, compensated: readonly string[] = []): void {
    this.ledger.noteCompensated((caller as Step).scope, compensated);
    this.ledger.closeCall(caller as Step, id);
  }

  /** Runs a step that has been stopped, only until the graphs that it had called are undone. */
  summon(view: StepView, calls: readonly string[], outcome$: Observable<Outcome>): void {
    const { ledger, run } = this;
    const step = view as Step;
    const book = ledger.bookOf(step)!;
    const giveUp = (cause?: unknown) => {
      const message = `${siteText(step)} had called a graph whose steps are to be compensated, and did not call it again when it started over. Let it make the same call, and resume the run.`;
      if (book.calls.size > 0) run.abandon(failure("GRAPH_MISMATCH", message, step, { cause }));
    };
    run.trampoline.push(() => {
      if (!step.scope.isHalted) return calls.forEach((id) => ledger.closeCall(step, id));
      ledger.summoned.add(step);
      step.revive();
      outlasting$(ledger, step, outcome$)
        .pipe(takeUntil(until$(book, () => book.calls.size === 0)))
        .subscribe({ next: () => giveUp(), error: (error) => giveUp(asGraphError(error)) })
        .add(() => {
          ledger.summoned.delete(step);
          step.become("ended");
        });
    });
  }

  /** A replay has ended, so what it had left open is now for the run to decide. */
  goOn(): void {
    const { ledger } = this.run;
    if (!ledger) return;
    ledger.replayed$.next();
    for (const step of [...ledger.outlasting.keys()]) {
      const debt = ledger.debtOf(step);
      if (debt) review(ledger, debt);
    }
  }

  /** An update of a run that is being undone reaches the compensations that are still to come. */
  amend(writes: readonly Write[]): void {
    const { ledger, root } = this.run;
    if (!ledger?.rollbacks) return;
    const change = (snapshot: Snapshot) => foldShared(snapshot, writes);
    for (const scope of root.withSubgraphs()) scope.remains &&= change(scope.remains);
    for (const debt of ledger.bookOf(root)!.owed.values()) {
      const amended = change(debt.result?.() ?? debt.step.arrival);
      debt.result = () => amended;
    }
    for (const step of ledger.outlasting.keys()) {
      if (!step.compensates || step.calls.length > 0) continue;
      step.branch.snapshot = change(step.branch.snapshot);
      step.amend(change);
    }
  }

  /** A pass that failed with nothing to undo has left no entry, so its failed steps are still open here. */
  private dropIdle(scope: Scope): void {
    const { ledger } = this;
    for (const debt of [...ledger.bookOf(scope)!.open]) {
      if (debt.isAtWork || debt.isOwed || !ledger.isLetFinish(debt.step)) continue;
      ledger.stop(debt);
      ledger.close(debt, false);
    }
  }

  private get ledger(): Ledger {
    return this.run.openLedger();
  }

  private passOf(view: StepView | undefined, call: string | undefined): Scope | undefined {
    const step = view as Step | undefined;
    if (!step) return this.run.root;
    if (!call) return this.run.subgraphs.earlyPassOf(step);
    return [...step.called].find(({ callId }) => callId === call);
  }
}
