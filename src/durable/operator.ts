import {
  AsyncSubject,
  EMPTY,
  Observable,
  catchError,
  concatWith,
  defer,
  finalize,
  from,
  identity,
  mergeMap,
  throwError,
  type OperatorFunction,
} from "rxjs";
import { v4 as uuid } from "uuid";
import { inPlaceOfFailure } from "../api/operator.js";
import { checkOptions } from "../shared/options.js";
import { submit } from "./calls/start.js";
import type { PipelineOptions, PipelineView } from "./option-types.js";
import { PIPELINE_OPTIONS, anId, checkArgument, checkBreakpoints } from "./options.js";
import type { Runs } from "./runs.js";

const DEFAULT_CONCURRENCY = 100;

type Settings = PipelineOptions<unknown, unknown, PipelineView>;

/** Each gives the stream of a run that is stored. A result is awaited at once, so that a failure counts as heard. */
const VIEWS = {
  result(runs: Runs, runId: string, signal: AbortSignal): Observable<unknown> {
    const outcome = runs.outcome(runId, signal);
    outcome.catch(() => {});
    return from(outcome);
  },
  progress: (runs: Runs, runId: string) => runs.watchers.progress$(runId),
  events: (runs: Runs, runId: string) => runs.watchers.watch$(runId),
};

/** Durable runs as an operator, from inputs to a view of their runs. It holds only the inputs in flight. */
export function operatorOf(
  runs: Runs,
  settings: Settings = {},
): OperatorFunction<unknown, unknown> {
  checkOptions("operator()", settings, PIPELINE_OPTIONS);
  checkBreakpoints(runs.host.plan, settings.pauseBefore);
  const { threadId: keyOf, runId: idOf, view = "result", onFailure, ...rest } = settings;
  const { concurrency = DEFAULT_CONCURRENCY, ifBusy = "enqueue", ...options } = rest;

  /** A run that a later input has cancelled is no failure. */
  const unlessReplaced = (runId: string) =>
    catchError<unknown, Observable<never>>((error: unknown) =>
      from(runs.host.repository.store.get(runId)).pipe(
        mergeMap((record) => (record?.status === "cancelled" ? EMPTY : throwError(() => error))),
      ),
    );

  /** The run is stored at once, and is shown after `before$` has completed. */
  const runOf$ = (input: unknown, threadId: string | undefined, before$: Observable<never>) =>
    new Observable((subscriber) => {
      const runId = idOf ? checked("runId", idOf(input)) : uuid();
      const left = new AbortController();
      subscriber.add(() => left.abort());
      const request = threadId === undefined ? options : { ...options, threadId, ifBusy };
      defer(() => submit(runs, runId, input, request))
        .pipe(
          catchError((error: unknown) => before$.pipe(concatWith(throwError(() => error)))),
          mergeMap(() => before$.pipe(concatWith(VIEWS[view](runs, runId, left.signal)))),
          ifBusy === "switch" ? unlessReplaced(runId) : identity,
        )
        .subscribe(subscriber);
    });

  return (inputs$) =>
    defer(() => {
      /** For each key with inputs in flight, what completes when the last of them has been shown. */
      const lasts = new Map<string, Observable<never>>();
      const inOrder$ = (input: unknown) => {
        if (!keyOf) return runOf$(input, undefined, EMPTY).pipe(handled(input));
        let leave = () => {};
        return defer(() => {
          const key = checked("threadId", keyOf(input));
          const before$ = lasts.get(key) ?? EMPTY;
          const shown$ = new AsyncSubject<never>();
          lasts.set(key, shown$);
          leave = () =>
            void before$.subscribe({
              complete() {
                if (lasts.get(key) === shown$) lasts.delete(key);
                shown$.complete();
              },
            });
          return runOf$(input, key, before$);
        }).pipe(
          handled(input),
          finalize(() => leave()),
        );
      };
      const handled = (input: unknown) => inPlaceOfFailure(onFailure, input);
      return inputs$.pipe(mergeMap(inOrder$, concurrency));
    });
}

function checked(option: string, id: string): string {
  checkArgument(`operator(): what ${option} gives`, id, anId);
  return id;
}
