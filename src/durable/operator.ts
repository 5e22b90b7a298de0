import {
  EMPTY,
  Observable,
  catchError,
  defer,
  finalize,
  from,
  identity,
  ignoreElements,
  mergeAll,
  mergeMap,
  startWith,
  throwError,
  type ObservableInput,
  type OperatorFunction,
} from "rxjs";
import { v4 as uuid } from "uuid";
import { inPlaceOfFailure } from "../api/operator.js";
import { checkOptions } from "../shared/options.js";
import { submit } from "./calls/submit.js";
import { KeyLine, type Place } from "./key-line.js";
import { isAtRest } from "./lifecycle/decide.js";
import type { PipelineOptions, PipelineView } from "./option-types.js";
import { PIPELINE_OPTIONS, anId, checkArgument, checkBreakpoints } from "./options.js";
import type { Runs } from "./runs.js";

const DEFAULT_CONCURRENCY = 100;

type Settings = PipelineOptions<unknown, unknown, PipelineView>;

/** Gives the stream of a run that is stored, once the inputs ahead of it have been given. */
type View = (runs: Runs, runId: string, isFirst: Promise<void>) => Observable<unknown>;

const VIEWS: Record<PipelineView, View> = {
  result: (runs, runId, isFirst) =>
    new Observable((subscriber) => {
      const left = new AbortController();
      subscriber.add(() => left.abort());
      const outcome = () => isFirst.then(() => runs.outcome(runId, left.signal));
      return from(runs.awaiting(runId, outcome)).subscribe(subscriber);
    }),
  progress: (runs, runId, isFirst) => after$(isFirst, () => runs.watchers.progress$(runId)),
  events: (runs, runId, isFirst) => after$(isFirst, () => runs.watchers.watch$(runId)),
};

/** The place of an input that has no key. */
const ALONE: Place = { isFirst: Promise.resolve(), isHeldBack: false, leave() {} };

/** Durable runs as an operator, from inputs to a view of their runs. It forgets a key that has no input in flight. */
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

  /** Stores the input's run, and gives its view or its refusal in the input's turn. */
  function runOf$(input: unknown, threadId: string | undefined, place: Place) {
    const { isFirst, isHeldBack } = place;
    const runId = idOf ? checked("runId", idOf(input)) : uuid();
    const request = threadId === undefined ? options : { ...options, threadId, ifBusy };
    const store = () => submit(runs, runId, input, request);
    return (isHeldBack ? after$(isFirst, store) : defer(store)).pipe(
      catchError((error: unknown) => after$(isFirst, () => throwError(() => error))),
      mergeMap(() => VIEWS[view](runs, runId, isFirst)),
      ifBusy === "switch" ? unlessReplaced(runId) : identity,
    );
  }

  return (inputs$) =>
    defer(() => {
      const lines = new Map<string, KeyLine>();

      function lineOf(key: string): KeyLine {
        const line =
          lines.get(key) ??
          new KeyLine({
            isPaused: () => runs.client.presentTurn(key).then((turn) => !!turn && isAtRest(turn)),
            pollInterval: runs.host.pollInterval,
            onEmpty: () => lines.delete(key),
          });
        lines.set(key, line);
        return line;
      }

      /** Emits the stream of an input's run, and counts against `concurrency` until that ends or its key is paused. */
      function admit$(input: unknown): Observable<Observable<unknown>> {
        let release!: () => void;
        // A promise, or `mergeMap` would recurse through all the inputs of a paused key.
        const released = new Promise<void>((resolve) => (release = resolve));
        let place = ALONE;
        const run$ = defer(() => {
          if (!keyOf) return runOf$(input, undefined, place);
          const key = checked("threadId", keyOf(input));
          place = lineOf(key).join(release);
          return runOf$(input, key, place);
        }).pipe(
          inPlaceOfFailure(onFailure, input),
          finalize(() => {
            place.leave();
            release();
          }),
        );
        return from(released).pipe(ignoreElements(), startWith(run$));
      }

      return inputs$.pipe(mergeMap(admit$, concurrency), mergeAll());
    });
}

const after$ = <T>(ready: Promise<void>, next: () => ObservableInput<T>): Observable<T> =>
  from(ready).pipe(mergeMap(next));

function checked(option: string, id: string): string {
  checkArgument(`operator(): what ${option} gives`, id, anId);
  return id;
}
