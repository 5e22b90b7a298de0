import {
  BehaviorSubject,
  EMPTY,
  catchError,
  concatMap,
  defer,
  first,
  ignoreElements,
  merge,
  repeat,
  tap,
  type Observable,
} from "rxjs";

/**
 * Calls `look` at once and at each trigger, one call at a time. Triggers that come during a call are
 * served by one more. Once a call has worked, one that the store fails is by default only skipped.
 */
export const lookOnDemand$ = <T>(
  triggers$: Observable<unknown>,
  look: () => Promise<T>,
  onStoreFailure: "skip" | "give up" = "skip",
): Observable<T> =>
  defer(() => {
    const isWanted$ = new BehaviorSubject(true);
    let maySkip = false;

    const wishes$ = triggers$.pipe(
      tap(() => isWanted$.next(true)),
      ignoreElements(),
    );
    const looks$ = isWanted$.pipe(
      first(Boolean),
      tap(() => isWanted$.next(false)),
      concatMap(() => look()),
      tap(() => {
        maySkip = onStoreFailure === "skip";
      }),
      catchError((error: { code?: unknown }) => {
        if (maySkip && error.code === "STORE_FAILED") return EMPTY;
        throw error;
      }),
      repeat(),
    );
    return merge(wishes$, looks$);
  });
