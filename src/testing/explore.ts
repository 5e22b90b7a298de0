import { isObservable, type Observable } from "rxjs";
import { planOf, type Graph } from "../api/graph.js";
import { RUN_OPTIONS, type RunLimits, type RunOptions } from "../api/run-options.js";
import type { DurableRuns } from "../durable/durable.js";
import type { Interrupt } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import * as is from "../shared/options.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { anOnly } from "./explore/only.js";
import type { Fault } from "./explore/path.js";
import { Search, type Check, type Exploration } from "./explore/search.js";
import type { Scenario } from "./explore/trial.js";
import { SIMULATE_OPTIONS, epochOf } from "./simulate.js";
import { MAX_EVENTS } from "./simulation/simulation.js";

/** A run that has ended, as `explore` gives it to `check`. */
export interface ExploredRun<State extends StateDefinition, Context = unknown> {
  readonly status: "done" | "failed" | "cancelled";
  /** The final state, or all that a run which did not finish had committed. */
  readonly state: StateOf<State>;
  readonly error: GraphError | undefined;
  /** The world that this run has had. */
  readonly context: Context;
  /** The steps, routers, answers, notices and timers, as they finished. */
  readonly order: readonly string[];
  /** For a look at this run's store: its memories, its children and its history. */
  readonly runs: Pick<DurableRuns<State>, "get" | "list" | "history" | "memory">;
}

/** The options of `explore`: those of each run, and of the search. */
export interface ExploreOptions<State extends StateDefinition, Context = unknown>
  extends RunLimits, Pick<RunOptions<State, Context>, "from" | "notices" | "use"> {
  /** Makes a new world for each run, which survives its crashes. */
  readonly context?: (() => Context | PromiseLike<Context>) | undefined;
  /** Answers each question once, with a value, a promise or an Observable. */
  readonly onInterrupt?: ((interrupt: Interrupt, context: Context) => unknown) | undefined;
  /** Inputs that are sent to the run's thread with `ifBusy: "steer"`. */
  readonly steers?: Observable<DeltaOf<State>> | undefined;
  /** Throws, or gives `false`, if a run has ended wrongly. By default, each must end as the undisturbed one. */
  readonly check?: ((run: ExploredRun<State, Context>) => unknown) | undefined;
  /** `["order", "crash"]` by default. */
  readonly faults?: readonly Fault[] | undefined;
  /** The most crashes, errors, cancels and timeouts of nodes in one run. 1 by default. */
  readonly depth?: number | undefined;
  /** The search stops after so many runs, and is then not `complete`. 2,000 by default. */
  readonly maxRuns?: number | undefined;
  /** The `only` of a failure: runs just that case. */
  readonly only?: string | undefined;
  /** What the clock shows at the start of each run. The present by default. */
  readonly now?: Date | number | undefined;
  /** After this many commits and timers a run is taken to be endless. 100,000 by default. */
  readonly maxEvents?: number | undefined;
}

const FAULTS: readonly Fault[] = ["order", "crash", "error", "cancel"];

const EXPLORE_OPTIONS: is.Expectations = {
  ...is.LIMITS,
  from: is.anything,
  notices: RUN_OPTIONS.notices!,
  use: is.someMiddleware,
  context: is.expect("a function that makes a new one for each run", is.aFunction.accepts),
  onInterrupt: is.aFunction,
  steers: is.expect("an Observable of inputs", isObservable),
  check: is.aFunction,
  faults: is.expect(
    'a list of "order", "crash", "error" and "cancel"',
    (kinds) => Array.isArray(kinds) && kinds.every((kind) => FAULTS.includes(kind as Fault)),
  ),
  depth: is.aCount,
  maxRuns: is.aLimit,
  only: anOnly,
  now: SIMULATE_OPTIONS.now!,
  maxEvents: is.aLimit,
};

/**
 * Runs a graph durably, in memory and in virtual time, through every crash and every order, and checks
 * how each run ends. It rejects for bad input, real I/O, and a graph that is not deterministic.
 *
 * @example
 * const { failures, complete } = await explore(checkout, order, {
 *   context: () => fakeBank(),
 *   check: ({ context }) => expect(context.charges).toHaveLength(1),
 * });
 */
export async function explore<State extends StateDefinition, Context, Chunk, World extends Context>(
  graph: Graph<State, Context, Chunk>,
  input: NoInfer<DeltaOf<State>>,
  ...[options = {} as never]: undefined extends Context
    ? [options?: ExploreOptions<NoInfer<State>, World>]
    : [options: ExploreOptions<NoInfer<State>, World> & { readonly context: unknown }]
): Promise<Exploration> {
  const plan = planOf(graph);
  is.checkOptions("explore()", options, EXPLORE_OPTIONS);
  const { check, only, faults = ["order", "crash"], depth = 1, maxRuns = 2000, ...each } = options;
  if (each.steers && each.from !== undefined) {
    const message = "explore(): a run with steers is on a new thread, so leave from out.";
    throw new GraphError("INVALID_OPTION", message);
  }
  const now = epochOf(each.now) ?? Date.now();
  const scenario = { ...each, plan, input, now, maxEvents: each.maxEvents ?? MAX_EVENTS };
  const search = new Search(scenario as Scenario, check as Check | undefined);
  return only === undefined ? search.all({ faults, depth, maxRuns }) : search.one(only);
}
