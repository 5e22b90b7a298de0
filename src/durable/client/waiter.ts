import {
  NEVER,
  Observable,
  ReplaySubject,
  Subject,
  mergeMap,
  throwError,
  defer,
  firstValueFrom,
  map,
  merge,
  startWith,
  switchMap,
  takeUntil,
  timer,
  first,
} from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { onAbort } from "../../shared/on-abort.js";
import { quote } from "../../shared/wording.js";
import { lookOnDemand$ } from "../live/on-demand.js";
import type { Site } from "../read/host.js";
import type { RunRecord } from "../store/store.js";

/** With no wake-ups to go by, each look comes this much later than the one before. */
const POLL_STEP = 10;

/** Waits for runs, by their wake-ups and by polling. */
export class Waiter {
  private closing$ = new ReplaySubject<() => GraphError>(1);
  private isClosed = false;
  /** Errors at `close`, and with it all that waits. Each gets an error of its own. */
  readonly closed$ = defer(() => this.closing$).pipe(mergeMap((reason) => throwError(reason)));

  constructor(private readonly site: Pick<Site, "patient" | "pollInterval">) {}

  /** A run's record: now, and whenever it may have changed. */
  record$(runId: string): Observable<RunRecord> {
    const { patient, pollInterval } = this.site;
    const { feed } = patient;
    return defer(() => {
      const looked$ = new Subject<void>();
      const delay = (looks: number) =>
        feed.hearsOthers ? pollInterval : Math.min(POLL_STEP * (looks + 1), pollInterval);
      const polls$ = looked$.pipe(switchMap((_, looks) => timer(delay(looks))));
      let known: RunRecord | undefined;
      const look = async () => {
        known = await (known ? patient.reread(known) : patient.record(runId));
        looked$.next();
        return known;
      };
      return lookOnDemand$(merge(polls$, feed.wakeUpsOf$(runId)), look, "give up");
    }).pipe(takeUntil(this.closed$));
  }

  /** A run's record, once it is right. `stop$` ends the wait by its error. */
  until(
    runId: string,
    isRight: (record: RunRecord) => boolean,
    stop$: Observable<never> = NEVER,
  ): Promise<RunRecord> {
    return firstValueFrom(this.record$(runId).pipe(first(isRight), takeUntil(stop$)));
  }

  /** As `until`, but gives the record as it is once `ms` have passed. */
  within(ms: number, runId: string, isRight: (record: RunRecord) => boolean): Promise<RunRecord> {
    const isLate$ = timer(ms).pipe(
      map(() => true),
      startWith(false),
    );
    const wait$ = (isLate: boolean) =>
      this.record$(runId).pipe(first((record) => isLate || isRight(record)));
    return firstValueFrom(isLate$.pipe(switchMap(wait$)));
  }

  close(reason: () => GraphError): void {
    this.isClosed = true;
    this.closing$.next(reason);
  }

  reopen(): void {
    if (this.isClosed) this.closing$ = new ReplaySubject(1);
    this.isClosed = false;
  }
}

/** Errors when the signal aborts. */
export const abortOf$ = (signal: AbortSignal | undefined, runId: string): Observable<never> =>
  new Observable((subscriber) => {
    if (!signal) return;
    const abort = () => {
      const message =
        `The signal ended the wait for run ${quote(runId)}, which goes on. If it never starts, ` +
        "check that a worker serves it.";
      const error = new GraphError("ABORTED", message, { cause: signal.reason });
      subscriber.error(Object.assign(error, { runId }));
    };
    return signal.aborted ? abort() : onAbort(signal, abort);
  });
