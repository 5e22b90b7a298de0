import {
  catchError,
  concatMap,
  defer,
  from,
  exhaustMap,
  identity,
  map,
  mergeMap,
  switchMap,
  tap,
  type Observable,
  type OperatorFunction,
} from "rxjs";
import { Trampoline, captureContext, subscribeIn, subscribeInTurn } from "../engine/index.js";
import { checkOptions } from "../shared/options.js";
import type { Plan } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import { OPERATOR_OPTIONS } from "./run-options.js";
import { startRun$, type Options } from "./start-run.js";

const MODES = { concat: concatMap, merge: mergeMap, switch: switchMap, exhaust: exhaustMap };

interface Settings extends Options {
  readonly mode?: keyof typeof MODES;
  readonly carryState?: boolean;
  readonly onFailure?: (error: GraphError, input: unknown) => Observable<unknown>;
}

/** An input may wait its turn, and its run must still have the async context in which it came. */
const arrive = (input: unknown) => ({ input, context: captureContext() });

type Arrival = ReturnType<typeof arrive>;

/** A graph as an operator from inputs to final states. */
export function operator(plan: Plan, settings: Settings = {}): OperatorFunction<unknown, unknown> {
  checkOptions("operator()", settings, OPERATOR_OPTIONS);
  const { mode = "concat", carryState, onFailure, ...options } = settings;

  return (inputs$) =>
    defer(() => {
      let last: Values | undefined;
      // concatMap recurses through the inputs that wait, if their runs are synchronous.
      const inTurn = mode === "concat" ? subscribeInTurn<Values>(new Trampoline()) : identity;
      const runOf$ = ({ input, context }: Arrival) =>
        defer(() => startRun$(plan, input, options, { seeds: last && (() => last) })).pipe(
          subscribeIn(context),
          inTurn,
          carryState ? tap((state: Values) => (last = state)) : identity,
          onFailure
            ? catchError((error: GraphError) => standIn$(onFailure(error, input), error))
            : identity,
        );
      return inputs$.pipe(map(arrive), (MODES[mode] as typeof switchMap)(runOf$));
    });
}

function standIn$(given: Observable<unknown>, cause: GraphError): Observable<unknown> {
  try {
    return from(given);
  } catch {
    const message =
      `operator(): onFailure must return an Observable, such as EMPTY, but gave ${sketch(given)}. ` +
      `The run's error was: ${cause.message}`;
    throw new GraphError("INVALID_OPTION", message, { cause });
  }
}
