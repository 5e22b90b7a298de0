import { Subject, type Observable } from "rxjs";
import {
  RunHandle,
  badInput,
  plainRun$,
  type GraphEvent,
  type RunHooks,
  type RunRequest,
  type RunSettings,
} from "../engine/index.js";
import type { Plan } from "../plan/plan.js";
import { checkOptions } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { adoptState } from "../state/adopt-state.js";
import type { Author } from "../state/field.js";
import { RUN_OPTIONS } from "./run-options.js";

type Listener = (event: GraphEvent) => void;

/** A run's options, with the types of its graph erased. */
export interface Options extends RunSettings {
  readonly from?: unknown;
  readonly onEvent?: Listener | undefined;
}

const NO_OPTIONS: Options = {};

/** Throws if the options are invalid. */
function requestOf(
  plan: Plan,
  input: unknown,
  settings: Options = NO_OPTIONS,
  hooks: RunHooks = {},
): RunRequest {
  if (settings !== NO_OPTIONS) checkOptions("The run", settings, RUN_OPTIONS);
  const { from, onEvent } = settings;
  let { seeds, listener } = hooks;
  if (from !== undefined) seeds ??= (author) => adoptFrom(plan, from, author);
  if (onEvent) listener = alsoTo(onEvent, listener);
  return { plan, input, settings, ...hooks, seeds, listener };
}

/** One run, for one subscription: call it anew for each. */
export const startRun$ = (
  plan: Plan,
  input: unknown,
  settings?: Options,
  hooks?: RunHooks,
): Observable<Values> => plainRun$(requestOf(plan, input, settings, hooks));

/** The same, with the handle by which the testing tools drive it. */
export const prepareRun = (
  plan: Plan,
  input: unknown,
  settings?: Options,
  hooks?: RunHooks,
): RunHandle => new RunHandle(requestOf(plan, input, settings, hooks));

export function adoptFrom({ shape }: Plan, from: unknown, author: Author): Values {
  try {
    return adoptState(shape, from, author);
  } catch (error) {
    throw badInput("The from option", error);
  }
}

/** `onEvent` is a subscriber like any other: RxJS reports what it throws, and the run goes on. */
function alsoTo(onEvent: Listener, view?: Listener): Listener {
  const events$ = new Subject<GraphEvent>();
  events$.subscribe(onEvent);
  if (view) events$.subscribe(view);
  return (event) => events$.next(event);
}
