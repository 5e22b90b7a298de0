import {
  EMPTY,
  type Subscription,
  catchError,
  defer,
  exhaustMap,
  interval,
  merge,
  repeat,
  switchMap,
  take,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Host } from "../read/host.js";
import type { Execution } from "./execution.js";

/** Two renewals in a row may fail, and the lease still holds. */
const RENEWALS_PER_LEASE = 3;
/** How soon a renewal that has failed is tried again. */
const RETRY_DELAY = 250;

/**
 * Keeps an owner's leases, with one write for them all. With one read at each poll, it finds the runs
 * that have been posted to or lost. Subscribe for as long as there are executions.
 */
export function keepLeases(host: Host, executions: ReadonlyMap<string, Execution>): Subscription {
  const { repository, lease, pollInterval, reportOutage } = host;
  const { store } = repository;
  const period = lease.length / RENEWALS_PER_LEASE;
  const leased = () => [...executions.values()].filter(({ hasLease }) => hasLease);

  function renew(): Promise<void> {
    const runIds = leased().map(({ request }) => request.runId);
    return store.renew(runIds, lease);
  }

  async function watch(): Promise<void> {
    const own = leased();
    if (own.length === 0) return;
    const found = await store.leased(lease.owner);
    const inboxLengths = new Map(found.map(({ runId, inboxLength }) => [runId, inboxLength]));
    for (const execution of own) {
      const inboxLength = inboxLengths.get(execution.request.runId);
      if (inboxLength === undefined || inboxLength > execution.seen) void execution.look();
    }
  }

  const reporting$ = (work: () => Promise<void>) =>
    defer(work).pipe(
      catchError((error: GraphError) => {
        reportOutage(error);
        return EMPTY;
      }),
    );

  return merge(
    interval(period).pipe(
      switchMap(() => reporting$(renew).pipe(repeat({ delay: RETRY_DELAY }), take(1))),
    ),
    interval(pollInterval).pipe(exhaustMap(() => reporting$(watch))),
  ).subscribe();
}

/** Lets any process claim a run that this owner has stopped executing. */
export const expireLease = ({ repository, lease }: Host, runId: string): Promise<void> =>
  repository.store.renew([runId], { ...lease, length: 0 });
