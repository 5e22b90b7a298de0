import { Observable } from "rxjs";

/**
 * Calls `look` at once and at each trigger, one call at a time. Triggers that come during a call are
 * served by one more. Once a look has worked, a failure of the store by default only skips a turn.
 */
export const lookOnDemand$ = <T>(
  triggers$: Observable<unknown>,
  look: () => Promise<T>,
  onStoreFailure: "skip" | "give up" = "skip",
): Observable<T> =>
  new Observable((subscriber) => {
    let isLooking = false;
    let isWanted = false;
    let maySkip = false;

    async function serve(): Promise<void> {
      isWanted = true;
      if (isLooking) return;
      isLooking = true;
      while (isWanted && !subscriber.closed) {
        isWanted = false;
        try {
          subscriber.next(await look());
          maySkip = onStoreFailure === "skip";
        } catch (error) {
          if (!maySkip || (error as { code?: unknown }).code !== "STORE_FAILED")
            subscriber.error(error);
        }
      }
      isLooking = false;
    }

    subscriber.add(triggers$.subscribe(() => void serve()));
    void serve();
  });
