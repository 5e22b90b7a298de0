import { EMPTY, NEVER, concat } from "rxjs";
import { planOf, type Graph } from "../api/graph.js";
import type { EventOf } from "../api/run-options.js";
import type { RecordedStep, Recording } from "../durable/read/recording.js";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import type { StateDefinition, StateOf } from "../state/define-state.js";
import { checkRecording } from "./recording/check-recording.js";
import { withStandIns } from "./replay/stand-ins.js";
import {
  orMismatch,
  inputOf,
  limitsOf,
  nodesNamed,
  someNodes,
  unfitStart,
} from "./replay/options.js";
import { Replayer } from "./replay/replayer.js";
import { servedBy } from "./replay/recorded-waits.js";
import { RecordingIndex, stoppedAfter } from "./replay/recording-index.js";
import { SIMULATE_OPTIONS, epochOf, type SimulateOptions } from "./simulate.js";
import type { SimulationResult } from "./simulation/result.js";
import { MAX_EVENTS, Simulation, type Settings } from "./simulation/simulation.js";
import { inVirtualTime } from "./simulation/virtual-time.js";

/** The options of `replay`. The limits, `runId` and `now` are the recorded run's by default. */
export interface ReplayOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends Omit<SimulateOptions<State, Context, Chunk>, "from"> {
  /** The nodes that run today's code, by name or by a path such as `"billing/think"`. */
  readonly live?: readonly string[] | undefined;
}

const { from, ...SHARED_OPTIONS } = SIMULATE_OPTIONS;
const REPLAY_OPTIONS = { ...SHARED_OPTIONS, live: someNodes };

/**
 * Simulates a recorded run on today's graph. Each node stands in as it was recorded, with the same
 * writes, failures and duration, and is not called. Routers, reducers, limits and the nodes in
 * `live` are today's code. It rejects with `GRAPH_MISMATCH` where the recording has no answer.
 *
 * @example
 * const recording = await readRun(store, runId);
 * expect((await replay(graph, recording)).state).toEqual(recording.state);
 * const { duration } = await replay(graph, recording, { concurrency: 2 });
 */
export async function replay<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  recording: Recording,
  options: NoInfer<ReplayOptions<State, Context, Chunk>> = {},
): Promise<SimulationResult<StateOf<State>, EventOf<State, Chunk>>> {
  const plan = planOf(graph);
  checkRecording("replay()", recording);
  checkOptions("replay()", options, REPLAY_OPTIONS);
  const { live = [], now, ...given } = options;
  const index = new RecordingIndex(recording, nodesNamed("replay(): live", plan, live));
  const settings = settingsOf(recording, given as Settings);
  const served = servedBy(given);
  const replayer = orMismatch(
    "replay()",
    () => new Replayer(plan, index, served, settings.until! < Infinity),
  );
  const withRecorded = withStandIns(plan, index, replayer);
  const input = inputOf("replay()", plan, recording);

  const result = await inVirtualTime("replay()", epochOf(now) ?? recording.startedAt, (time) =>
    new Simulation("replay()", time, withRecorded, settings, replayer).simulate(input),
  ).catch((error: unknown) => {
    throw error instanceof GraphError && error.code === "INVALID_UPDATE"
      ? unfitStart("replay()", error)
      : error;
  });
  const paused = replayer.hasPaused && { status: "paused", error: undefined };
  return { ...result, ...paused } as SimulationResult<StateOf<State>, EventOf<State, Chunk>>;
}

function settingsOf(recording: Recording, given: Settings): Settings {
  const { runId, from, status, steps } = recording;
  const wasStopped = !["done", "failed", "paused"].includes(status);
  return {
    ...given,
    from,
    runId: given.runId ?? runId,
    ...limitsOf(recording, given),
    maxEvents: given.maxEvents ?? steps.reduce((sum, step) => sum + eventsFor(step), MAX_EVENTS),
    until: given.until ?? (wasStopped ? stoppedAfter(recording) : Infinity),
    // Recorded notices come by another way, so a wait must not give up when these end.
    notices: concat(given.notices ?? EMPTY, NEVER),
  };
}

/** More events and timers than a stand-in can need for a step, so that a long run is not taken for an endless one. */
const eventsFor = ({ writes, failedAttempts, questions, waits }: RecordedStep): number =>
  10 * (1 + writes.length + failedAttempts.length + questions.length + waits.length);
