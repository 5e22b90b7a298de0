import {
  NEVER,
  Subject,
  defer,
  filter,
  first,
  firstValueFrom,
  fromEvent,
  map,
  merge,
  of,
  repeat,
  takeUntil,
  timer,
  type Observable,
} from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { RunRepository } from "../journal/run-repository.js";
import type { RunRecord } from "../store/store.js";

/** Each look comes this much later than the one before, so a short run is seen to end soon. */
const POLL_STEP = 10;

/** Waits for runs to come to some standing. */
export class Waiter {
  /** Errors at `close`, and with it all that waits. */
  closed$ = new Subject<never>();
  private hasClosed = false;

  constructor(
    private readonly repository: () => RunRepository,
    private readonly pollInterval: number,
    /** Names the runs that are worth a look at once. */
    private readonly changed$: Observable<string> = NEVER,
  ) {}

  /** A run's record, once it is right or `ms` have passed. `stop$` ends the wait by its error. */
  until(
    runId: string,
    isRight: (record: RunRecord) => boolean,
    ms = Infinity,
    stop$: Observable<never> = NEVER,
  ): Promise<RunRecord> {
    const repository = this.repository();
    const deadline = Date.now() + ms;
    let known: RunRecord | undefined;
    const delay = (polls: number) =>
      merge(
        timer(Math.min(POLL_STEP * polls, this.pollInterval, deadline - Date.now())),
        this.changed$.pipe(filter((changed) => changed === runId)),
      );
    return firstValueFrom(
      defer(
        async () => (known = await (known ? repository.reread(known) : repository.record(runId))),
      ).pipe(
        repeat({ delay }),
        first((record) => isRight(record) || Date.now() >= deadline),
        takeUntil(this.closed$),
        takeUntil(stop$),
      ),
    );
  }

  get isClosed(): boolean {
    return this.hasClosed;
  }

  close(reason: GraphError): void {
    this.hasClosed = true;
    this.closed$.error(reason);
  }

  reopen(): void {
    if (this.hasClosed) [this.closed$, this.hasClosed] = [new Subject(), false];
  }
}

/** Errors when the signal aborts. */
export function abortOf$(signal: AbortSignal | undefined, runId: string): Observable<never> {
  if (!signal) return NEVER;
  const abort$: Observable<unknown> = signal.aborted ? of(true) : fromEvent(signal, "abort");
  return abort$.pipe(
    map(() => {
      const message =
        `The signal ended the wait for run ${quote(runId)}, which goes on. If it never starts, ` +
        "check that a worker serves it.";
      throw Object.assign(new GraphError("ABORTED", message, { cause: signal.reason }), { runId });
    }),
  );
}
