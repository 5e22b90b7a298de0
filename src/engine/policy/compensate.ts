import {
  NEVER,
  Observable,
  defer,
  first,
  of,
  startWith,
  switchMap,
  tap,
  type MonoTypeOperatorFunction,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Book, Debt } from "../model/book.js";
import { ledgerOf, type Ledger } from "../model/ledger.js";
import type { Outcome, Work } from "../model/port.js";
import type { Scope, ScopedStep } from "../model/scope.js";
import type { Step } from "../model/step.js";
import { captureContext, subscribeIn } from "../rx/async-context.js";
import { emitAndComplete } from "../rx/sources.js";
import { subscriberFor } from "../rx/subscriber-for.js";
import { addRemembered } from "../step/writes.js";

/**
 * Enters a step's outcome in the run's ledger. Unlike other operators, it does not pass an
 * unsubscription on: the step outlasts its pass, until it has finished or `review` drops it.
 */
export function compensate(step: Step): MonoTypeOperatorFunction<Outcome<Step>> {
  const ledger = step.run.openLedger() as Ledger;
  return (outcome$) =>
    new Observable((subscriber) => {
      const debt = ledger.open(step);
      if (!debt) {
        outcome$.subscribe(subscriber);
        return;
      }
      const finish = (outcome: Outcome<Step>) => {
        const { snapshot } = outcome;
        debt.result = () => snapshot;
        try {
          // The outcome of a step that was let finish reaches no pipeline.
          if (subscriber.closed) addRemembered(step);
        } catch (error) {
          return fail(error);
        }
        step.reach(snapshot);
        ledger.forget(debt);
        ledger.close(debt, true);
        subscriber.next(outcome);
      };
      const fail = (error: unknown) => {
        if (debt.result) addUnrouted(step);
        debt.failure = { error };
        rest(ledger, debt);
        if (subscriber.closed) queueReview(ledger, step);
        else subscriber.error(error);
      };
      subscriber.add(() => detach(ledger, debt));
      const complete = () => subscriber.complete();
      const outlasting = subscriberFor({ next: finish, error: fail, complete });
      debt.subscription.add(outlasting);
      outcome$.subscribe(outlasting);
    });
}

/** A router has failed. The step's work stands and will be compensated, so what it remembered counts. */
function addUnrouted(step: Step): void {
  try {
    addRemembered(step);
  } catch {
    // The step has its failure already.
  }
}

/** Lets the node, or its `onError`, be called only once the run knows that it may have to undo that. */
export const noteCall =
  <T>(step: Step): MonoTypeOperatorFunction<T> =>
  (call$) =>
    defer(() => {
      const ledger = ledgerOf(step.run)!;
      const debt = ledger.debtOf(step);
      if (!debt) return call$;
      if (ledger.isLetFinish(step) && !debt.isAtWork) return NEVER;
      const end = () => {
        if (!debt.result) rest(ledger, debt);
      };
      const inContext$ = call$.pipe(subscribeIn(captureContext()));
      ledger.begin(debt);
      return ledger.tell$({ did: "begin", step }).pipe(
        switchMap(() => inContext$),
        tap({ error: end, unsubscribe: end }),
      );
    });

/** From here on the step's work stands, whatever becomes of its routers. */
export const noteWork = (step: Step): MonoTypeOperatorFunction<Work<Step>> =>
  tap(({ snapshot }) => {
    const debt = ledgerOf(step.run)!.debtOf(step);
    if (debt) debt.result = () => snapshot;
  });

/** Holds an attempt's end back until the passes that it has given up are undone. */
export const afterRollbacks =
  <T>(step: Step): MonoTypeOperatorFunction<T> =>
  (attempt$) =>
    new Observable((subscriber) => {
      const { run } = step;
      const holdBack = (passOn: () => void) => {
        // A pass finds out that it is given up only when it is unsubscribed from.
        run.trampoline.batch(() => {
          attempt.unsubscribe();
          subscriber.add(rolledBack$(step).subscribe(passOn));
        });
      };
      const attempt = subscriberFor<T>({
        next(work) {
          if (ledgerOf(run)?.bookOf(step)) holdBack(() => emitAndComplete(subscriber, work));
          else subscriber.next(work);
        },
        error(error: GraphError) {
          // With nothing to follow it, the failure stops the pass around it at once.
          const { retry, onError } = step.node.settings;
          if (!ledgerOf(run)?.bookOf(step) || !(retry || onError)) return subscriber.error(error);
          const pass = step.child && ledgerOf(run)!.bookOf(step.child);
          if (pass) pass.error ??= error;
          holdBack(() => subscriber.error(error));
        },
        complete: () => subscriber.complete(),
      });
      subscriber.add(attempt);
      attempt$.subscribe(attempt);
    });

/** Gives a value when no pass within a step is being undone. Meanwhile the step holds no place. */
export function rolledBack$(step: Step): Observable<unknown> {
  const book = ledgerOf(step.run)?.bookOf(step);
  if (!book?.rollbacks.size) return of(true);
  step.permit?.release();
  step.block([], true);
  return until$(book, () => book.rollbacks.size === 0).pipe(tap(() => step.become("working")));
}

export const until$ = ({ changed$ }: Book, isSo: () => boolean): Observable<unknown> =>
  changed$.pipe(startWith(undefined), first(isSo));

/** Looks at each step that is let finish around one whose status has changed. */
export function queueReview(ledger: Ledger, innermost: Step): void {
  const { trampoline } = ledger.run;
  for (let step: Step | undefined = innermost; step; step = step.parent) {
    const debt = ledger.isLetFinish(step) && ledger.debtOf(step);
    // Two tasks later, when the branches that have left a step within it have arrived.
    if (debt) trampoline.push(() => trampoline.push(() => review(ledger, debt)));
  }
}

/** Drops a step that has outlasted its pass, unless it can still finish. */
export function review(ledger: Ledger, debt: Debt): void {
  const { step, failure, isOwed } = debt;
  if (!ledger.isLetFinish(step) || ledger.isReplaying(step.scope)) return;
  if (!debt.hasBegun) return ledger.stop(debt);
  if (!ledger.bookOf(rolledBackWith(ledger, step.scope))!.isAnnounced || mayFinish(debt)) return;
  ledger.run.trampoline.batch(() => {
    const stored$ = ledger.tell$({ did: "drop", step, isOwed, failure });
    stored$.subscribe(() => ledger.close(debt, isOwed));
    ledger.stop(debt);
  });
}

/** A subgraph's pass whose step has stopped too is undone as part of the pass around it. */
export function rolledBackWith(ledger: Ledger, scope: Scope): Scope {
  const parent = scope.parent as Step | undefined;
  if (!parent?.scope.isHalted || scope.callId || ledger.bookOf(scope)?.isAnnounced) return scope;
  const goesOn = ledger.isLetFinish(parent) && !ledger.debtOf(parent)!.failure;
  return goesOn ? scope : rolledBackWith(ledger, parent.scope);
}

function detach(ledger: Ledger, debt: Debt): void {
  const { step } = debt;
  if (step.run.trampoline.isClosed || !ledger.debtOf(step)) return debt.subscription.unsubscribe();
  ledger.outlasting.set(step, debt.subscription);
  if (!debt.hasBegun) review(ledger, debt);
}

/** The call of the node is over, and the step is not: it has failed, or it waits. */
function rest(ledger: Ledger, debt: Debt): void {
  const { step } = debt;
  if (!debt.isAtWork || step.run.trampoline.isClosed || !ledger.debtOf(step)) return;
  debt.isAtWork = false;
  void ledger.tell({ did: "rest", step });
  queueReview(ledger, step);
}

function mayFinish({ step, failure, isAtWork, result }: Debt): boolean {
  if (failure) return false;
  if (result && step.status === "routing") return true;
  // A stream may never end, so it goes on only to its next delta.
  if (step.stream && (step.stream.hasUnroutedDelta || !step.stream.hasRoom)) return false;
  return isAtWork && !onlyWaits(step);
}

function onlyWaits(step: ScopedStep): boolean {
  if (step.status !== "nested") return step.status === "blocked";
  const inner = (step.child ? [step.child] : [...step.called]).flatMap(({ steps }) => steps);
  return inner.length > 0 && inner.every(onlyWaits);
}
