import { EMPTY, expand, from, mergeMap, of, timer, type Observable } from "rxjs";
import type { Host } from "../read/host.js";
import type { RunScope, Sweep } from "../store/store.js";

/** The most time between two looks for old runs. */
const SWEEP_EVERY = 60_000;
/** A batch of deletions holds up commits, so it is sized to take about `ms`. */
const BATCH = { fewest: 5, first: 20, most: 500, ms: 15 };

const ENDED = ["done", "failed", "cancelled"] as const;

interface Batch {
  readonly limit: number;
  /** Milliseconds until the next. */
  readonly delay: number;
}

/** Deletes the runs that `retain` keeps no longer. It never errors. */
export const deleteOldRuns$ = (host: Host, scope: RunScope): Observable<unknown> =>
  from(ENDED).pipe(
    mergeMap((status) => {
      const age = host.retain[status] ?? Infinity;
      return age === Infinity ? EMPTY : sweepStatus$(host, { ...scope, status }, age);
    }),
  );

function sweepStatus$(
  host: Host,
  runs: RunScope & Pick<Sweep, "status">,
  age: number,
): Observable<Batch> {
  const idle: Batch = {
    limit: BATCH.first,
    delay: Math.max(host.pollInterval, Math.min(age / 10, SWEEP_EVERY)),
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
    // The delay lets in the writers that have waited, those of other processes too.
    return { limit: Math.min(Math.max(fitting, BATCH.fewest), BATCH.most), delay: 3 * took };
  }

  return of({ ...idle, delay: 0 }).pipe(
    expand(({ limit, delay }) => timer(delay).pipe(mergeMap(() => sweep(limit)))),
  );
}
