import { ReplaySubject, defer, finalize, share, type Observable } from "rxjs";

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
