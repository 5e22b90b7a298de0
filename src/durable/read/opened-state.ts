import { Observable, ignoreElements, take } from "rxjs";
import { startRun$ } from "../../api/start-run.js";
import type { Plan } from "../../plan/plan.js";
import type { Values } from "../../shared/plain.js";
import type { Author } from "../../state/field.js";
import { withOwnInstances } from "../format/instances.js";
import { replacedByDelta, seedsFrom } from "../replay/stored-values.js";

/** The state that an input makes of a stored one, before any node or router. Throws if it is refused. */
export function openedState(plan: Plan, base: Values, input: unknown): Values {
  const seeds = (author: Author) =>
    seedsFrom(plan.shape, withOwnInstances(base), author, replacedByDelta(input));
  let result!: { state: Values } | { error: unknown };
  new Observable<Values>((subscriber) =>
    startRun$(plan, input, undefined, { seeds, onState: (state) => subscriber.next(state) })
      .pipe(ignoreElements())
      .subscribe(subscriber),
  )
    .pipe(take(1))
    .subscribe({ next: (state) => (result = { state }), error: (error) => (result = { error }) });
  if ("error" in result) throw result.error;
  return result.state;
}
