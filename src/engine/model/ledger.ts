import { Observable, Subject, type Subscription } from "rxjs";
import { emitAndComplete } from "../rx/sources.js";
import { Book, Debt, outwardsFrom, passesAround } from "./book.js";
import type { UndoNews } from "./port.js";
import type { Runtime, StepLedger } from "./runtime.js";
import type { Scope } from "./scope.js";
import { keyText, stir, type StepKey } from "./step-key.js";
import type { Step } from "./step.js";

export const ledgerOf = ({ ledger }: Runtime) => ledger as Ledger | undefined;

/** What a run would have to undo. A run has one from its first step with `compensate`. */
export class Ledger implements StepLedger {
  /** The steps that go on outside any pipeline: what is let finish, and compensations. */
  readonly outlasting = new Map<Step, Subscription>();
  /** The steps that only run again to name the graphs that they had called. */
  readonly summoned = new Set<Step>();
  /** A replay has told of a halt, or has ended. */
  readonly replayed$ = new Subject<void>();
  /** The number of passes that are being rolled back. */
  rollbacks = 0;
  private readonly debts = new Map<Step, Debt>();
  private readonly books = new WeakMap<Scope | Step, Book>();
  /** The ids of the steps that have been compensated. */
  private readonly compensated = new Set<string>();
  /** The ids of the steps that a fork has copied from another run, and so never undoes. */
  private readonly copied = new Set<string>();

  constructor(
    readonly run: Runtime,
    /** Hears of each change of a step's status, for as long as any step outlasts its pass. */
    private readonly onStatus: (ledger: Ledger, step: Step) => void,
  ) {}

  /** A step that has been compensated never runs again: its place goes to one with another id. */
  keyFor(key: StepKey): StepKey {
    while (this.compensated.size > 0 && this.compensated.has(keyText(key))) key = stir(key, -4);
    return key;
  }

  noteStatus(step: Step): void {
    if (this.outlasting.size > 0) this.onStatus(this, step);
  }

  debtOf(step: Step): Debt | undefined {
    return this.debts.get(step);
  }

  /** Nothing unless a step has begun within it. */
  bookOf(owner: Scope | Step): Book | undefined {
    return this.books.get(owner);
  }

  /** Whether the step's pass has stopped, and the step has not been. */
  isLetFinish(step: Step): boolean {
    return this.debts.has(step) && this.outlasting.has(step);
  }

  /** Nothing for a step whose work is another run's. */
  open(step: Step): Debt | undefined {
    if (this.copied.has(step.id)) return undefined;
    if (this.run.interceptors.some((interceptor) => interceptor.isReused?.(step))) return undefined;
    const debt = new Debt(step);
    this.debts.set(step, debt);
    return debt;
  }

  /** Its node is about to be called. */
  begin(debt: Debt): void {
    debt.isAtWork = true;
    debt.result = undefined;
    if (debt.hasBegun) return;
    debt.hasBegun = true;
    for (const scope of passesAround(debt.step)) this.bookFor(scope).open.add(debt);
    for (const owner of outwardsFrom(debt.step.scope)) {
      this.bookFor(owner);
      const { callId, parent } = owner as Scope;
      if (callId) this.openCall(parent as Step, callId);
    }
  }

  /** A step is about to run an effect, and so is each step around it. */
  noteEffect(innermost: Step): Promise<void> | undefined {
    let stored: Promise<void> | undefined;
    for (let step: Step | undefined = innermost; step; step = step.parent) {
      const debt = this.debts.get(step);
      if (!debt || debt.hasEffect) continue;
      debt.hasEffect = true;
      stored = this.tell({ did: "effect", step });
    }
    return stored;
  }

  watchEffect(innermost: Step, ended: Promise<unknown>, effect: { isDisowned: boolean }): void {
    for (let step: Step | undefined = innermost; step; step = step.parent) {
      const effects = this.debts.get(step)?.effects;
      if (!effects) continue;
      const forget = () => effects.delete(ended);
      effects.set(ended, effect);
      ended.then(forget, forget);
    }
  }

  /** The step is no longer in flight. */
  forget({ step }: Debt): void {
    this.debts.delete(step);
    this.outlasting.delete(step);
  }

  /** The step goes no further. */
  stop(debt: Debt): void {
    this.forget(debt);
    debt.subscription.unsubscribe();
  }

  /** Takes a step that has stopped off the open ones, and if `isOwed` lists it for compensation. */
  close(debt: Debt, isOwed: boolean): void {
    if (!debt.hasBegun) return;
    const { step } = debt;
    for (const scope of passesAround(step)) {
      const book = this.bookFor(scope);
      const wasOpen = book.open.delete(debt);
      // A retry around the step may have run it again, with the same id. It then moves to the end.
      if (wasOpen && isOwed) {
        book.owed.delete(step.id);
        book.owed.set(step.id, debt);
      }
      if (book.open.size === 0) this.touch(book);
    }
  }

  /** The step has been compensated. */
  settle({ step }: Debt): void {
    for (const scope of passesAround(step)) this.bookFor(scope).owed.delete(step.id);
    this.noteCompensated(step.scope, [step.id]);
  }

  noteCompensated(within: Scope, ids: readonly string[]): void {
    for (const id of ids) {
      this.compensated.add(id);
      for (const owner of outwardsFrom(within)) {
        if ((owner as Scope).callId) this.bookFor(owner).compensated.push(id);
      }
    }
  }

  /** All that has been done within a pass so far was done by another run. */
  disown(scope: Scope): void {
    const { open, owed } = this.bookFor(scope);
    for (const debt of [...owed.values(), ...open]) {
      debt.isAtWork = false;
      if (!debt.isOwed) continue;
      this.copied.add(debt.step.id);
      if (this.isLetFinish(debt.step)) this.stop(debt);
      this.debts.delete(debt.step);
      for (const around of passesAround(debt.step)) {
        const book = this.bookFor(around);
        book.open.delete(debt);
        book.owed.delete(debt.step.id);
        this.touch(book);
      }
    }
  }

  openCall(caller: Step, id: string): void {
    for (const book of this.booksFrom(caller)) book.calls.add(id);
  }

  closeCall(caller: Step, id: string): void {
    for (const book of this.booksFrom(caller)) {
      const wasOpen = book.calls.delete(id);
      if (wasOpen) this.touch(book);
    }
  }

  /** A step's book, and those of all that is around it. */
  booksFrom(step: Step): Book[] {
    return [step, ...outwardsFrom(step.scope)].map((owner) => this.bookFor(owner));
  }

  /** Has those who wait for a book look at it again, once the present task is done. */
  touch({ changed$ }: Book): void {
    if (changed$.observed) this.run.trampoline.push(() => changed$.next());
  }

  /** Whether a journal has yet to tell what happened within these calls. */
  isReplaying({ calls }: Scope): boolean {
    return this.run.interceptors.some((interceptor) => interceptor.isReplaying?.(calls));
  }

  tell(news: UndoNews): Promise<void> | undefined {
    let stored: Promise<void> | undefined;
    for (const interceptor of this.run.interceptors) stored = interceptor.undo?.(news) ?? stored;
    return stored;
  }

  /** Gives a value when the news is stored, which in a plain run is at once. */
  tell$(news: UndoNews): Observable<void> {
    const { activity, trampoline } = this.run;
    return new Observable((subscriber) => {
      const stored = this.tell(news);
      if (!stored) return emitAndComplete(subscriber, undefined);
      activity?.begin(stored);
      void stored.then(() =>
        trampoline.pushAfterAwait(() => {
          emitAndComplete(subscriber, undefined);
          activity?.end(stored);
        }),
      );
    });
  }

  /** The run has ended, or goes on in another process. */
  end(): void {
    for (const subscription of this.outlasting.values()) subscription.unsubscribe();
  }

  private bookFor(owner: Scope | Step): Book {
    if (!this.books.has(owner)) this.books.set(owner, new Book());
    return this.books.get(owner)!;
  }
}
