// Over HTTP/1.1 a browser opens six connections to a host, for all its tabs. If each tab kept a
// stream, six tabs would leave none for a message.
import { defer, distinctUntilChanged, fromEvent, map, of, startWith, type Observable } from "rxjs";

/** Whether this is a page that nobody sees: now, then at each change. */
export const isHidden$: Observable<boolean> = defer(() => {
  const page = globalThis.document as Document | undefined;
  if (typeof page?.addEventListener !== "function") return of(false);
  return fromEvent(page, "visibilitychange").pipe(
    startWith(undefined),
    map(() => page.visibilityState === "hidden"),
    distinctUntilChanged(),
  );
});
