import { Subject, type Observable } from "rxjs";
import {
  RunHandle,
  badInput,
  type GraphEvent,
  type RunHooks,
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

/** One run, for one subscription: call it anew for each. Throws if the options are invalid. */
export function prepareRun(
  plan: Plan,
  input: unknown,
  settings: Options = NO_OPTIONS,
  hooks: RunHooks = {},
): RunHandle {
  if (settings !== NO_OPTIONS) checkOptions("The run", settings, RUN_OPTIONS);
  const { from, onEvent } = settings;
  let { seeds, listener } = hooks;
  if (from !== undefined) seeds ??= (author) => adoptFrom(plan, from, author);
  if (onEvent) listener = alsoTo(onEvent, listener);
  return new RunHandle({ plan, input, settings, ...hooks, seeds, listener });
}

export const startRun$ = (
  plan: Plan,
  input: unknown,
  settings?: Options,
  hooks?: RunHooks,
): Observable<Values> => prepareRun(plan, input, settings, hooks).result$;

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
