import {
  AsyncSubject,
  EMPTY,
  Observable,
  catchError,
  concat,
  concatMap,
  defer,
  first,
  ignoreElements,
  map,
  of,
  startWith,
  switchMap,
  takeWhile,
  tap,
  type MonoTypeOperatorFunction,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Book } from "../model/book.js";
import { asGraphError, failure, siteText } from "../model/failures.js";
import { ledgerOf, type Ledger } from "../model/ledger.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";
import { review, rolledBackWith, until$ } from "../policy/compensate.js";
import { subscribeQueued } from "../rx/trampoline.js";
import { compensation$ } from "./compensation.js";

/**
 * Undoes a pass that has stopped short of its end, unless nothing has begun in it:
 *
 *     the halt → the steps that are let finish → each compensation, the latest step's first
 *
 * It is hot, since whoever would subscribe to it has just gone.
 */
export function rollBack(scope: Scope, error?: GraphError): void {
  const { run, parent, callId } = scope;
  const { trampoline } = run;
  const ledger = ledgerOf(run);
  const book = ledger?.bookOf(scope);
  if (!ledger || !book || trampoline.isClosed) return;
  book.error ??= error;
  if (book.undone$) return;
  const undone$ = new AsyncSubject<void>();
  book.undone$ = undone$;
  const around = parent ? ledger.booksFrom(parent as Step) : [];
  for (const outer of around) outer.rollbacks.add(book);
  ledger.rollbacks++;

  const end = () => {
    ledger.rollbacks--;
    book.isUndone = true;
    if (callId) ledger.closeCall(parent as Step, callId);
    for (const outer of around) {
      outer.rollbacks.delete(book);
      ledger.touch(outer);
    }
    undone$.next();
    undone$.complete();
  };
  const { compensated } = book;
  const noteEnd$ = callId
    ? ledger.tell$({ did: "undone", step: parent!, call: callId, compensated })
    : EMPTY;
  concat(undo$(ledger, scope, book), noteEnd$)
    .pipe(subscribeQueued(trampoline))
    .subscribe({ error: (error) => run.abandon(asGraphError(error)), complete: end });
}

/** Stops a pass, also one that has come to its end and has yet to give its result. */
export function halt(scope: Scope, error: GraphError): void {
  scope.run.trampoline.batch(() => {
    scope.isHalted = true;
    rollBack(scope, error);
    scope.fail(error);
  });
}

/** Gives the error of a run or a called graph once it is undone. */
export function undone$(scope: Scope, thrown: unknown): Observable<never> {
  const error = asGraphError(thrown);
  rollBack(scope, error);
  const book = ledgerOf(scope.run)?.bookOf(scope);
  const undoing$: Observable<void> = book?.undone$ ?? of(undefined);
  return undoing$.pipe(
    map(() => {
      throw book?.error ?? error;
    }),
  );
}

/** Gives the result of a run or a called graph once nothing can undo it any more. */
export function confirmed$<T>(scope: Scope, result: T): Observable<T> {
  const ledger = ledgerOf(scope.run);
  const book = ledger?.bookOf(scope);
  if (!ledger || !book) return of(result);
  // A journal may yet tell of a cancel that came while the last step was being stored.
  return whenReplayed$(ledger, scope, () => scope.isHalted).pipe(
    switchMap(() => until$(book, () => book.rollbacks.size === 0)),
    switchMap(() => {
      if (scope.isHalted) return undone$(scope, book.error);
      const { parent, callId: call } = scope;
      if (!call) return of(result);
      // From here on only the caller's own `compensate` undoes the graph's steps.
      void ledger.noteEffect(parent as Step);
      ledger.closeCall(parent as Step, call);
      void ledger.tell({ did: "undone", step: parent!, call, compensated: [] });
      return of(result);
    }),
  );
}

/** A called graph answers for its own steps: it is undone before its caller hears of a failure. */
export const undoneOrConfirmed =
  <T>(scope: Scope): MonoTypeOperatorFunction<T> =>
  (pass$) =>
    pass$.pipe(
      catchError((error: unknown) => undone$(scope, error)),
      concatMap((result) => confirmed$(scope, result)),
    );

/** Gives a value when no journal has more to tell of a pass, or sooner if `isKnown`. */
export const whenReplayed$ = (ledger: Ledger, scope: Scope, isKnown = () => false) =>
  ledger.replayed$.pipe(
    startWith(undefined),
    first(() => !ledger.isReplaying(scope) || isKnown()),
  );

export const givenUp = (step: Step): GraphError =>
  failure("NODE_FAILED", `${siteText(step)} gave up a graph that it had begun.`, step);

function undo$(ledger: Ledger, scope: Scope, book: Book): Observable<unknown> {
  const isWithOuter = () => rolledBackWith(ledger, scope) !== scope;
  const isKnown = () => book.isAnnounced || isWithOuter() || !book.hasDebts;
  const isQuiet = () => book.open.size + book.rollbacks.size + book.calls.size === 0;
  const compensations$ = defer(() => [...book.owed.values()].reverse()).pipe(
    concatMap((debt) => compensation$(ledger, scope, debt)),
  );
  return whenReplayed$(ledger, scope, isKnown).pipe(
    tap(() => {
      const open = [...book.open];
      if (isWithOuter()) for (const debt of open) review(ledger, debt);
      else if (!book.isAnnounced && !book.hasDebts) {
        for (const debt of open) ledger.stop(debt);
        for (const debt of open) ledger.close(debt, false);
      }
    }),
    takeWhile(() => book.isAnnounced || (!isWithOuter() && book.hasDebts)),
    switchMap(() => concat(announce$(ledger, scope, book), until$(book, isQuiet), compensations$)),
    ignoreElements(),
  );
}

/** A journal must have the halt before anything that follows from it. */
function announce$(ledger: Ledger, scope: Scope, book: Book): Observable<unknown> {
  return new Observable((subscriber) => {
    const { run, parent: step, callId: call, calls } = scope;
    const error = (book.error ??= givenUp(step as Step));
    // What is let finish, and what compensations call, must not find the turns spent.
    scope.turns = 0;
    if (book.isAnnounced) subscriber.complete();
    else {
      book.isAnnounced = true;
      ledger.tell$({ did: "halt", step, call, calls, error }).subscribe(subscriber);
      run.announceRollback(scope, error);
    }
    for (const debt of [...book.open]) review(ledger, debt);
  });
}
