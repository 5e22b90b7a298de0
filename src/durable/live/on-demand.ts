import { Observable } from "rxjs";

/**
 * Calls `look` at once and at each trigger, one call at a time. Triggers that come during a call are
 * served by one more. Once a look has worked, a failure of the store only skips a turn.
 */
export const lookOnDemand$ = <T>(
  triggers$: Observable<unknown>,
  look: () => Promise<T>,
): Observable<T> =>
  new Observable((subscriber) => {
    let [isLooking, isWanted, hasWorked] = [false, false, false];

    async function serve(): Promise<void> {
      isWanted = true;
      if (isLooking) return;
      isLooking = true;
      while (isWanted && !subscriber.closed) {
        isWanted = false;
        try {
          subscriber.next(await look());
          hasWorked = true;
        } catch (error) {
          if (!hasWorked || (error as { code?: unknown }).code !== "STORE_FAILED")
            subscriber.error(error);
        }
      }
      isLooking = false;
    }

    subscriber.add(triggers$.subscribe(() => void serve()));
    void serve();
  });
