import { ReplaySubject, defer, finalize, mergeMap, share, type Observable } from "rxjs";
import type { RunRepository } from "../journal/run-repository.js";

/** One subscription to `source(key)` for all who follow that key. A late one is first given what it has missed, or the last `kept` of it. */
export function sharedByKey<T>(
  source: (key: string) => Observable<T>,
  kept = Infinity,
): (key: string) => Observable<T> {
  const streams = new Map<string, Observable<T>>();
  const open = (key: string) => {
    const stream$ = source(key).pipe(
      finalize(() => streams.delete(key)),
      share({ connector: () => new ReplaySubject<T>(kept) }),
    );
    streams.set(key, stream$);
    return stream$;
  };
  return (key) => defer(() => streams.get(key) ?? open(key));
}

/** As `sharedByKey`, by run. Who follows a new run under an old id is not given the old one's stream. */
export function sharedByRun<T>(
  repository: RunRepository,
  source: (runId: string) => Observable<T>,
): (runId: string) => Observable<T> {
  const record$ = sharedByKey((runId) => defer(() => repository.record(runId)));
  // No id holds a NUL.
  const stream$ = sharedByKey((key) => source(key.split("\0", 1)[0]!));
  return (runId) => record$(runId).pipe(mergeMap(({ token }) => stream$(`${runId}\0${token}`)));
}
