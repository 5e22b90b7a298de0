// What a process that works does beside executing runs: it ticks schedules, and deletes old runs.
import {
  EMPTY,
  Subject,
  defer,
  expand,
  from,
  merge,
  mergeMap,
  of,
  switchMap,
  timer,
  type Observable,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Schedules } from "../client/schedules.js";
import { lookOnDemand$ } from "../live/on-demand.js";
import type { Host } from "../read/host.js";
import type { RunScope, Sweep } from "../store/store.js";

/** The least time between two looks for the schedules that other processes have set. */
const LOOK_EVERY = 1000;
/** The most time between two looks for old runs. */
const SWEEP_EVERY = 60_000;
/** A batch of deletions holds up commits, so it is sized to take about `ms`. */
const BATCH = { fewest: 5, first: 20, most: 500, ms: 15 };

const ENDED = ["done", "failed", "cancelled"] as const;

export const chores$ = (host: Host, schedules: Schedules, scope: RunScope): Observable<unknown> =>
  merge(ticking$(host, schedules), sweeping$(host, scope));

/** Submits each tick's run when its time comes. It never errors. */
const ticking$ = (host: Host, schedules: Schedules): Observable<unknown> =>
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

interface Batch {
  readonly limit: number;
  /** Milliseconds until the next. */
  readonly rest: number;
}

/** Deletes the runs that `retain` keeps no longer. It never errors. */
export const sweeping$ = (host: Host, scope: RunScope): Observable<unknown> =>
  from(ENDED).pipe(
    mergeMap((status) => {
      const age = host.retain[status] ?? Infinity;
      return age === Infinity ? EMPTY : sweepingOne$(host, { ...scope, status }, age);
    }),
  );

function sweepingOne$(
  host: Host,
  runs: RunScope & Pick<Sweep, "status">,
  age: number,
): Observable<Batch> {
  const idle: Batch = {
    limit: BATCH.first,
    rest: Math.max(host.pollInterval, Math.min(age / 10, SWEEP_EVERY)),
  };

  async function sweep(limit: number): Promise<Batch> {
    const began = Date.now();
    const before = Math.max(Math.floor(began - age), 0);
    const deleted = await host.repository.store
      .sweep({ ...runs, before, limit })
      .catch(host.reportOutage);
    if (deleted !== limit) return idle;
    const took = Math.max(Date.now() - began, 1);
    const fitting = Math.floor(limit * Math.min(BATCH.ms / took, 2));
    // The rest lets in the writers that have waited, those of other processes too.
    return { limit: Math.min(Math.max(fitting, BATCH.fewest), BATCH.most), rest: 3 * took };
  }

  return of({ ...idle, rest: 0 }).pipe(
    expand(({ limit, rest }) => timer(rest).pipe(mergeMap(() => sweep(limit)))),
  );
}
