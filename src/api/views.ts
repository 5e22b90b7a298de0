import { Observable, ignoreElements } from "rxjs";
import type { GraphEvent } from "../engine/model/events.js";
import type { Plan } from "../plan/plan.js";
import type { Values } from "../shared/plain.js";
import { startRun$, type Options, type Taps } from "./start-run.js";

/** A run as the stream of what one of its taps gives. It ends as the run does. */
const view$ = <T>(
  plan: Plan,
  input: unknown,
  options: Options | undefined,
  taps: (next: (value: T) => void) => Taps,
): Observable<T> =>
  new Observable((subscriber) =>
    startRun$(
      plan,
      input,
      options,
      taps((value) => subscriber.next(value)),
    )
      .pipe(ignoreElements())
      .subscribe(subscriber),
  );

export const states$ = (plan: Plan, input: unknown, options?: Options): Observable<Values> =>
  view$(plan, input, options, (onState) => ({ onState }));

export const events$ = (plan: Plan, input: unknown, options?: Options): Observable<GraphEvent> =>
  view$(plan, input, options, (listener) => ({ listener }));
