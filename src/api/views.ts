import { Observable, ignoreElements } from "rxjs";
import type { GraphEvent, RunHooks } from "../engine/index.js";
import type { Plan } from "../plan/plan.js";
import type { Values } from "../shared/plain.js";
import { startRun$, type Options } from "./start-run.js";

/** A run as the stream of what one of its hooks gives. It ends as the run does. */
const view$ = <T>(
  plan: Plan,
  input: unknown,
  options: Options | undefined,
  hooks: (next: (value: T) => void) => RunHooks,
): Observable<T> =>
  new Observable((subscriber) =>
    startRun$(
      plan,
      input,
      options,
      hooks((value) => subscriber.next(value)),
    )
      .pipe(ignoreElements())
      .subscribe(subscriber),
  );

export const states$ = (plan: Plan, input: unknown, options?: Options): Observable<Values> =>
  view$(plan, input, options, (onState) => ({ onState }));

export const events$ = (plan: Plan, input: unknown, options?: Options): Observable<GraphEvent> =>
  view$(plan, input, options, (listener) => ({ listener }));
