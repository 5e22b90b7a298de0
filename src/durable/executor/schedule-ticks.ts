import { Subject, defer, merge, switchMap, timer, type Observable } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Schedules } from "../client/schedules.js";
import { lookOnDemand$ } from "../live/on-demand.js";
import type { Host } from "../read/host.js";

/** The least time between two looks for the schedules that other processes have set. */
const LOOK_EVERY = 1000;

/** Submits each tick's run when its time comes. It never errors. */
export const tickSchedules$ = (host: Host, schedules: Schedules): Observable<unknown> =>
  defer(() => {
    const period = Math.max(host.pollInterval, LOOK_EVERY);
    const nextLook$ = new Subject<number>();
    const timer$ = nextLook$.pipe(
      switchMap((at) => timer(Math.min(Math.max(at - Date.now(), 0), period))),
    );
    const fallBack =
      <T>(value: T) =>
      (error: GraphError) => {
        host.reportOutage(error);
        return value;
      };

    async function look(): Promise<void> {
      let next = Date.now() + period;
      for (const stored of await schedules.dueBy(next).catch(fallBack([]))) {
        if (!nextLook$.observed) return;
        const isDue = stored.dueAt <= Date.now();
        const dueAt = isDue ? await schedules.tick(stored).catch(fallBack(next)) : stored.dueAt;
        next = Math.min(next, dueAt);
      }
      nextLook$.next(next);
    }

    return lookOnDemand$(merge(timer$, schedules.changed$), look);
  });
