import { ReplaySubject, defer, finalize, mergeMap, share, tap, type Observable } from "rxjs";
import type { RunRepository } from "../journal/run-repository.js";

/** The most of its past that a stream keeps for those who come later. */
const MOST_KEPT = 1000;

/**
 * One subscription to `source(key)` for all who follow that key. A late one is first given the
 * `"latest"` value, or `"all"` that it has missed. Once that is too much to keep, it gets a stream anew.
 */
export function sharedByKey<T>(
  source: (key: string) => Observable<T>,
  kept: "all" | "latest" = "all",
): (key: string) => Observable<T> {
  const streams = new Map<string, Observable<T>>();
  const open = (key: string) => {
    let count = 0;
    const stopSharing = () => {
      if (streams.get(key) === stream$) streams.delete(key);
    };
    const countValue = () => {
      count++;
      if (kept === "all" && count > MOST_KEPT) stopSharing();
    };
    const stream$: Observable<T> = source(key).pipe(
      tap(countValue),
      finalize(stopSharing),
      share({ connector: () => new ReplaySubject<T>(kept === "all" ? MOST_KEPT : 1) }),
    );
    streams.set(key, stream$);
    return stream$;
  };
  return (key) => defer(() => streams.get(key) ?? open(key));
}

/** As `sharedByKey`, by run. A new run with a deleted one's id gets a stream of its own. */
export function sharedByRun<T>(
  repository: RunRepository,
  source: (runId: string) => Observable<T>,
): (runId: string) => Observable<T> {
  const record$ = sharedByKey((runId) => defer(() => repository.record(runId)));
  // No id holds a NUL.
  const stream$ = sharedByKey((key) => source(key.split("\0", 1)[0]!));
  return (runId) => record$(runId).pipe(mergeMap(({ token }) => stream$(`${runId}\0${token}`)));
}
