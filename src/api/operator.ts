import {
  catchError,
  concatMap,
  defer,
  from,
  exhaustMap,
  finalize,
  identity,
  map,
  mergeMap,
  switchMap,
  tap,
  type Observable,
  type OperatorFunction,
} from "rxjs";
import {
  Trampoline,
  badInput,
  captureContext,
  isSteerable,
  subscribeIn,
  subscribeQueued,
} from "../engine/index.js";
import { checkOptions } from "../shared/options.js";
import type { Plan } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import { CarriedState, type CarriedRun } from "../state/carried-state.js";
import type { Author } from "../state/field.js";
import type { Snapshot } from "../state/snapshot.js";
import { progress$ } from "./progress.js";
import { OPERATOR_OPTIONS, type View } from "./run-options.js";
import { adoptFrom, startRun$, type Options } from "./start-run.js";
import { events$, states$, type Start } from "./views.js";
import { WaitingInputs } from "./waiting-inputs.js";

const MODES = {
  concat: concatMap,
  merge: mergeMap,
  switch: switchMap,
  exhaust: exhaustMap,
  steer: concatMap,
};

const VIEWS: Record<View, (start: Start, plan: Plan) => Observable<unknown>> = {
  result: (start) => defer(() => start({})),
  states: states$,
  progress: progress$,
  events: events$,
};

interface Settings extends Options {
  readonly view?: View;
  readonly mode?: keyof typeof MODES;
  readonly carryState?: boolean;
  readonly onFailure?: (error: GraphError, input: unknown) => Observable<unknown>;
}

/** An input may wait its turn, and its run must still have the async context in which it came. */
const arrive = (input: unknown) => ({ input, context: captureContext() });

type Arrival = ReturnType<typeof arrive>;

/** A graph as an operator from inputs to a view of their runs. */
export function operator(plan: Plan, settings: Settings = {}): OperatorFunction<unknown, unknown> {
  checkOptions("operator()", settings, OPERATOR_OPTIONS);
  const { mode = "concat", view = "result", carryState, onFailure, ...options } = settings;

  return (inputs$) =>
    defer(() => {
      // concatMap recurses through the inputs that wait, if their runs are synchronous.
      const queued =
        MODES[mode] === concatMap ? subscribeQueued<unknown>(new Trampoline()) : identity;
      const carrying = mode === "merge" ? overlapping : oneByOne;
      const starter = (carryState ? carrying : afresh)(plan, options);
      const waiting =
        mode === "steer" && isSteerable(plan) ? new WaitingInputs<Arrival>() : undefined;
      const runOf$ = (arrival: Arrival) => {
        const { input, context } = arrival;
        const start = starter(input);
        return VIEWS[view](waiting?.steered(start) ?? start, plan).pipe(
          waiting?.unlessTaken(arrival) ?? identity,
          subscribeIn(context),
          queued,
          inPlaceOfFailure(onFailure, input),
        );
      };
      return inputs$.pipe(
        map(arrive),
        waiting?.enter ?? identity,
        (MODES[mode] as typeof switchMap)(runOf$),
      );
    });
}

/** How the runs of one subscription start. */
type Starters = (plan: Plan, options: Options) => (input: unknown) => Start;

/** No run sees what another wrote. */
const afresh: Starters = (plan, options) => (input) => (hooks) =>
  startRun$(plan, input, options, hooks);

/** Each run starts from the last final state. */
const oneByOne: Starters = (plan, options) => {
  let last: Values | undefined;
  return (input) => (hooks) =>
    startRun$(plan, input, options, { ...hooks, seeds: last && (() => last) }).pipe(
      tap((state) => (last = state)),
    );
};

/** Runs overlap, so each is merged with those that finished while it ran. */
const overlapping: Starters = (plan, options) => {
  let carried: CarriedState | undefined;
  return (input) => (hooks) => {
    let run: CarriedRun | undefined;
    // The run calls this, so that a bad `from` is reported as its failure.
    const seeds = (author: Author) => {
      carried ??= new CarriedState(
        plan.shape,
        options.from === undefined ? undefined : adoptFrom(plan, options.from, author),
      );
      run ??= carried.begin();
      return run.seeds;
    };
    const finalState = (last: Snapshot) => {
      try {
        return run!.finish(last);
      } catch (error) {
        throw badInput("The merge with the runs that finished meanwhile", error);
      }
    };
    return startRun$(plan, input, options, { ...hooks, seeds, finalState }).pipe(
      finalize(() => run?.close()),
    );
  };
};

/** What an operator's `onFailure` option does to the run of one input. */
export const inPlaceOfFailure = (
  onFailure: Settings["onFailure"],
  input: unknown,
): OperatorFunction<unknown, unknown> =>
  onFailure
    ? catchError((error: GraphError) => fallback$(onFailure(error, input), error))
    : identity;

function fallback$(given: Observable<unknown>, cause: GraphError): Observable<unknown> {
  try {
    return from(given);
  } catch {
    const message =
      `operator(): onFailure must return an Observable, such as EMPTY, but gave ${sketch(given)}. ` +
      `The run's error was: ${cause.message}`;
    throw new GraphError("INVALID_OPTION", message, { cause });
  }
}
