import { lastValueFrom } from "rxjs";
import { planOf, type Graph } from "../api/graph.js";
import { RUN_OPTIONS, type RunOptions, type WithContext } from "../api/run-options.js";
import { prepareRun } from "../api/start-run.js";
import { aBoolean, aDelay, aLimit, checkOptions, expect } from "../shared/options.js";
import { LocalMemories } from "../engine/index.js";
import type { Plan } from "../plan/plan.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import type { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { RandomScheduler } from "./random-scheduler.js";
import { comparablePartOf, fingerprints } from "./fingerprints.js";
import { seededRandom } from "./random.js";
import { Simulation, type Settings } from "./simulation/simulation.js";
import { inVirtualTime } from "./simulation/virtual-time.js";

/** The options of `findRaces`: those of each run, and of the search. */
export interface RaceOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends RunOptions<State, Context, Chunk> {
  /** The number of runs, 50 by default. */
  readonly tries?: number | undefined;
  /** A whole number that fixes the orders, 1 by default. */
  readonly seed?: number | undefined;
  /** How long to wait for the step that is to finish next, before another may. 1,000 ms by default. */
  readonly patience?: number | undefined;
  /** Runs each try as `simulate` does, so that timers and sleeps take no time. It needs no `patience`. */
  readonly virtualTime?: boolean | undefined;
  /** In virtual time, as for `simulate`. */
  readonly maxEvents?: number | undefined;
}

/** One way in which a run can end, and an order of finishing steps that leads to it. */
export type RaceOutcome<State = Values> = { readonly order: readonly string[] } & (
  | { readonly status: "done"; readonly state: State; readonly error?: undefined }
  | { readonly status: "failed"; readonly state: State; readonly error: GraphError }
);

const RACE_OPTIONS = {
  ...RUN_OPTIONS,
  tries: expect("a whole number from 2", (n) => Number.isInteger(n) && (n as number) >= 2),
  seed: expect("a whole number", Number.isSafeInteger),
  patience: aDelay,
  virtualTime: aBoolean,
  maxEvents: aLimit,
};

/**
 * Runs a graph many times, and lets the steps in flight finish in another order each time. Gives
 * `[]` if every run ends in the same final state, generated ids aside; else each distinct outcome.
 *
 * @example
 * expect(await findRaces(graph, input)).toEqual([]);
 */
export async function findRaces<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  input: NoInfer<DeltaOf<State>>,
  ...[options = {} as never]: NoInfer<WithContext<RaceOptions<State, Context, Chunk>, Context>>
): Promise<RaceOutcome<StateOf<State>>[]> {
  const plan = planOf(graph);
  checkOptions("findRaces()", options, RACE_OPTIONS);
  // `newId` is left out: only ids that never recur can be told from data.
  const { tries = 50, seed = 1, patience = 1000, virtualTime, newId, ...settings } = options;
  const random = seededRandom(seed);
  const tryOnce = virtualTime ? tryInVirtualTime : tryInRealTime;
  const outcomes: RaceOutcome[] = [];
  while (outcomes.length < tries) {
    outcomes.push(
      await tryOnce(plan, input, settings as Settings, new RandomScheduler(random, patience)),
    );
  }
  const prints = fingerprints(outcomes.map(comparablePartOf));
  const distinct = outcomes.filter((_, index) => prints.indexOf(prints[index]!) === index);
  const isSound = distinct.length === 1 && distinct[0]!.status === "done";
  return isSound ? [] : (distinct as RaceOutcome<StateOf<State>>[]);
}

async function tryInVirtualTime(
  plan: Plan,
  input: unknown,
  settings: Settings,
  scheduler: RandomScheduler,
): Promise<RaceOutcome> {
  const { state, error } = await inVirtualTime("findRaces()", undefined, (time) =>
    new Simulation("findRaces()", time, plan, settings, {
      interceptor: scheduler.gate,
      idSeed: () => String(Math.random()),
      begin: ({ run }) => scheduler.attach(run),
      onStandstill: () => scheduler.releaseOne(),
    }).simulate(input),
  );
  const { order } = scheduler;
  if (error?.code === "ABORTED") throw error;
  return error ? { status: "failed", state, error, order } : { status: "done", state, order };
}

async function tryInRealTime(
  plan: Plan,
  input: unknown,
  { maxEvents, ...settings }: Settings,
  scheduler: RandomScheduler,
): Promise<RaceOutcome> {
  const { order } = scheduler;
  let hasStarted = false;
  const run = prepareRun(plan, input, settings, {
    listener: ({ type }) => {
      if (type === "run-start") hasStarted = true;
    },
    interceptors: [scheduler.gate],
    memories: new LocalMemories(),
  });
  scheduler.attach(run);
  try {
    const [, state] = await Promise.all([
      scheduler.releaseInRealTime(),
      lastValueFrom(run.result$).finally(() => scheduler.stop()),
    ]);
    return { status: "done", state, order };
  } catch (thrown) {
    const error = thrown as GraphError;
    if (!hasStarted || error.code === "ABORTED") throw error;
    return { status: "failed", state: error.state!, error, order };
  }
}
