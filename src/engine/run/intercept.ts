import {
  defer,
  finalize,
  tap,
  type MonoTypeOperatorFunction,
  type Observable,
  type OperatorFunction,
} from "rxjs";
import type { Outcome, Past, Work } from "../model/port.js";
import type { Step } from "../model/step.js";
import { just$ } from "../rx/sources.js";

type Next = (past?: Past) => Observable<Outcome>;

/** What two interceptors know of a step's past. For most steps neither knows anything. */
const together = (outer: Past | undefined, inner: Past | undefined): Past | undefined =>
  outer && inner ? { ...outer, ...inner } : (outer ?? inner);

/** A step's outcome as the run's interceptors give it. `live$` runs the step, if they let it. */
export function interceptStep$(
  step: Step,
  live$: (step: Step, past?: Past) => Observable<Outcome<Step>>,
  routes: OperatorFunction<Work<Step>, Outcome<Step>>,
): Observable<Outcome<Step>> {
  const { interceptors, activity } = step.run;
  if (interceptors.length === 0 && !activity) return live$(step);

  const innermost: Next = (past) =>
    defer(() => {
      if (past) step.resume(past);
      if (!past?.work) return live$(step, past);
      const work = past.work() as Work<Step>;
      step.reach(work.snapshot);
      return routes(just$(work));
    }).pipe(tap(() => step.become("routing")));
  const from$ = (at: number, known?: Past): Observable<Outcome> => {
    const outer = interceptors[at];
    if (!outer) return innermost(known);
    if (!outer.step) return from$(at + 1, known);
    return outer.step(step, (past) => from$(at + 1, together(known, past)));
  };
  return (from$(0) as Observable<Outcome<Step>>).pipe(
    finalize(() => {
      step.become("ended");
      step.run.inbox.release(step);
    }),
  );
}

export function interceptWork(step: Step): MonoTypeOperatorFunction<Work<Step>> {
  const { interceptors } = step.run;
  return (work$) => {
    const from$ = (at: number): Observable<Work> => {
      const outer = interceptors[at];
      if (!outer) return work$;
      return outer.work?.(step, () => from$(at + 1)) ?? from$(at + 1);
    };
    return defer(() => from$(0)) as Observable<Work<Step>>;
  };
}
