import { lastValueFrom } from "rxjs";
import { planOf, type Graph } from "../api/graph.js";
import { RUN_OPTIONS, type RunOptions, type WithContext } from "../api/run-options.js";
import { startRun$, type Options } from "../api/start-run.js";
import type { Recording } from "../durable/read/recording.js";
import { checkOptions } from "../shared/options.js";
import type { DeltaOf, StateDefinition } from "../state/define-state.js";
import { RunRecorder } from "./recording/run-recorder.js";
import { hooksOf } from "./run-observer.js";

/**
 * Runs a graph in real time, models and I/O included, and gives its `Recording`. A run that fails
 * or is aborted has one too.
 *
 * @example
 * await writeFile("refund.recording", encodeRecording(await record(graph, input)));
 */
export async function record<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  input: NoInfer<DeltaOf<State>>,
  ...[options = {} as never]: NoInfer<WithContext<RunOptions<State, Context, Chunk>, Context>>
): Promise<Recording> {
  const plan = planOf(graph);
  checkOptions("record()", options, RUN_OPTIONS);
  const recorder = new RunRecorder(plan, options as Options);
  try {
    await lastValueFrom(startRun$(plan, input, options as Options, hooksOf([recorder])));
  } catch (error) {
    if (!recorder.hasStarted) throw error;
  }
  return recorder.toRecording();
}
