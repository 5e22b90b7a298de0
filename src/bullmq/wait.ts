import { NEVER, defer, first, fromEvent, map, of, repeat, timer, type Observable } from "rxjs";
import type { RunRepository } from "../durable/journal/run-repository.js";
import type { RunRecord, RunStatus } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";

/** Each look comes this much later than the one before, so a short run is seen to end soon. */
const POLL_STEP = 10;

/** A run's record, once its status is the right one. */
export const recordWhen$ = (
  repository: RunRepository,
  runId: string,
  isRight: (status: RunStatus) => boolean,
  pollInterval: number,
): Observable<RunRecord> =>
  defer(() => repository.record(runId)).pipe(
    repeat({ delay: (polls) => timer(Math.min(POLL_STEP * polls, pollInterval)) }),
    first(({ status }) => isRight(status)),
  );

/** Errors when the signal aborts. */
export function abortOf$(signal: AbortSignal | undefined, runId: string): Observable<never> {
  if (!signal) return NEVER;
  const abort$: Observable<unknown> = signal.aborted ? of(true) : fromEvent(signal, "abort");
  return abort$.pipe(
    map(() => {
      const message =
        `The signal ended the wait for run ${quote(runId)}, which goes on. If it never starts, ` +
        "check that a worker serves its queue.";
      throw Object.assign(new GraphError("ABORTED", message, { cause: signal.reason }), { runId });
    }),
  );
}
