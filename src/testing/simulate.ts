import { planOf, type Graph } from "../api/graph.js";
import { RUN_OPTIONS, type EventOf, type WithContext } from "../api/run-options.js";
import type { Recording } from "../durable/read/recording.js";
import { aCount, aLimit, checkOptions, expect, type Expectations } from "../shared/options.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import type { LanesOptions } from "./lanes.js";
import { RunRecorder } from "./recording/run-recorder.js";
import type { SimulationResult } from "./simulation/result.js";
import { Simulation, type Settings } from "./simulation/simulation.js";
import { inVirtualTime } from "./simulation/virtual-time.js";

/** The options of `simulate`: those of `lanes`, and of the clock. */
export interface SimulateOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends LanesOptions<State, Context, Chunk> {
  /** What the clock shows at the start: a date, or epoch milliseconds. The present by default. */
  readonly now?: Date | number | undefined;
  /** After this many events and timers the run is taken to be endless. 100,000 by default. */
  readonly maxEvents?: number | undefined;
}

export const SIMULATE_OPTIONS: Expectations = {
  ...RUN_OPTIONS,
  until: aCount,
  maxEvents: aLimit,
  now: expect(
    "a Date or epoch milliseconds",
    (now) => (typeof now === "number" || now instanceof Date) && !Number.isNaN(+new Date(now)),
  ),
};

export const epochOf = (now: Date | number | undefined): number | undefined =>
  now === undefined ? undefined : +new Date(now);

/**
 * Runs a graph in virtual time, promises and timers included, so that days take milliseconds. A run
 * that fails is a result. It rejects for bad input, real I/O, and a run that never ends.
 *
 * @example
 * const { lanes, state, duration } = await simulate(graph, input, { onInterrupt: () => "yes" });
 * expect(lanes).toEqual({ draft: "^ 799ms |", approve: "800ms (^?|)" });
 */
export async function simulate<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  input: NoInfer<DeltaOf<State>>,
  ...[options = {} as never]: NoInfer<WithContext<SimulateOptions<State, Context, Chunk>, Context>>
): Promise<
  SimulationResult<StateOf<State>, EventOf<State, Chunk>> & { readonly recording: Recording }
> {
  const plan = planOf(graph);
  checkOptions("simulate()", options, SIMULATE_OPTIONS);
  const { now, ...settings } = options;
  const recorder = new RunRecorder(plan, settings as Settings);
  const result = await inVirtualTime("simulate()", epochOf(now), (time) =>
    new Simulation("simulate()", time, plan, settings as Settings, recorder).simulate(input),
  );
  return {
    ...(result as SimulationResult<StateOf<State>, EventOf<State, Chunk>>),
    recording: recorder.toRecording(),
  };
}
