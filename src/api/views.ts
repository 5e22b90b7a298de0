import { Observable, ignoreElements } from "rxjs";
import type { GraphEvent, RunHooks } from "../engine/index.js";
import type { Values } from "../shared/plain.js";

/** Makes a run with the hooks by which a view watches it. */
export type Start = (hooks: RunHooks) => Observable<Values>;

/** A run as the stream of what one of its hooks gives. It ends as the run does. */
const view$ = <T>(start: Start, hooks: (next: (value: T) => void) => RunHooks): Observable<T> =>
  new Observable((subscriber) =>
    start(hooks((value) => subscriber.next(value)))
      .pipe(ignoreElements())
      .subscribe(subscriber),
  );

export const states$ = (start: Start): Observable<Values> =>
  view$(start, (onState) => ({ onState }));

export const events$ = (start: Start): Observable<GraphEvent> =>
  view$(start, (listener) => ({ listener }));
