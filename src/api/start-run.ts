import { Subject, type Observable } from "rxjs";
import type { GraphEvent } from "../engine/model/events.js";
import { execute$ } from "../engine/run/execute.js";
import { badInput } from "../engine/model/failures.js";
import { Run, type RunRequest, type RunSettings } from "../engine/run/run.js";
import { checkOptions } from "../shared/options.js";
import type { Plan } from "../plan/plan.js";
import { adoptState } from "../state/adopt-state.js";
import type { Author } from "../state/field.js";
import type { Values } from "../shared/plain.js";
import { RUN_OPTIONS } from "./run-options.js";

type Listener = (event: GraphEvent) => void;

/** A run's options, with the types of its graph erased. */
export interface Options extends RunSettings {
  readonly from?: unknown;
  readonly onEvent?: Listener | undefined;
}

/** What a view asks of a run beside its final state. */
export type Taps = Pick<RunRequest, "listener" | "onState" | "seeds" | "seam" | "aroundStep">;

const NO_OPTIONS: Options = {};

/** One run, for one subscription: call it anew for each. Throws if the options are invalid. */
export function startRun$(
  plan: Plan,
  input: unknown,
  settings: Options = NO_OPTIONS,
  { listener, onState, seeds, seam, aroundStep }: Taps = {},
): Observable<Values> {
  if (settings !== NO_OPTIONS) checkOptions("The run", settings, RUN_OPTIONS);
  const { from, onEvent } = settings;
  if (from !== undefined) seeds ??= (author) => adoptFrom(plan, from, author);
  if (onEvent) listener = alsoTo(onEvent, listener);
  return execute$(new Run({ plan, input, settings, seeds, listener, onState, seam, aroundStep }));
}

export function adoptFrom({ shape }: Plan, from: unknown, author: Author): Values {
  try {
    return adoptState(shape, from, author);
  } catch (error) {
    throw badInput("The from option", error);
  }
}

/** `onEvent` is a subscriber like any other: RxJS reports what it throws, and the run goes on. */
export function alsoTo(onEvent: Listener, view?: Listener): Listener {
  const events$ = new Subject<GraphEvent>();
  events$.subscribe(onEvent);
  if (view) events$.subscribe(view);
  return (event) => events$.next(event);
}
