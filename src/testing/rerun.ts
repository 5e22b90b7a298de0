import { lastValueFrom } from "rxjs";
import { planOf, type Graph } from "../api/graph.js";
import { RUN_OPTIONS, type RunOptions } from "../api/run-options.js";
import { prepareRun, type Options } from "../api/start-run.js";
import type { Recording } from "../durable/read/recording.js";
import type { EndStatus } from "../engine/index.js";
import type { Plan } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import { anything, checkOptions } from "../shared/options.js";
import { quote } from "../shared/wording.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { checkRecording } from "./recording/check-recording.js";
import { RunRecorder } from "./recording/run-recorder.js";
import {
  orMismatch,
  inputOf,
  limitsOf,
  nodesNamed,
  someNodes,
  unfitStart,
} from "./replay/options.js";
import { servedBy } from "./replay/recorded-waits.js";
import { RecordingIndex } from "./replay/recording-index.js";
import { Rerunner, type NodeSelection } from "./rerun/rerunner.js";
import { StateRebuilder } from "./rerun/state-rebuilder.js";
import { hooksOf } from "./run-observer.js";

/** The options of `rerun`. The limits are the recorded run's by default. */
export interface RerunOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends Omit<RunOptions<State, Context, Chunk>, "from"> {
  /** The nodes whose steps all run, by name or by a path such as `"billing/think"`. */
  readonly changed?: readonly string[] | undefined;
  /** The nodes that never run. A step of theirs that the recording lacks is `GRAPH_MISMATCH`. */
  readonly keep?: readonly string[] | undefined;
  /** Takes the place of the recorded input. */
  readonly input?: DeltaOf<State> | undefined;
}

/** How a rerun ended, and what it took. */
export interface RerunResult<State> {
  readonly status: Exclude<EndStatus, "paused">;
  readonly state: State;
  readonly error: GraphError | undefined;
  /** The node's path for each step that ran, in the order in which they began. */
  readonly ran: readonly string[];
  /** The same for each step that was taken from the recording. */
  readonly reused: readonly string[];
  /** That of the new run. */
  readonly recording: Recording;
}

const { from, ...SHARED_OPTIONS } = RUN_OPTIONS;
const RERUN_OPTIONS = { ...SHARED_OPTIONS, changed: someNodes, keep: someNodes, input: anything };

const CALLER = "rerun()";

const uuid = (): string => crypto.randomUUID();

/**
 * Runs today's graph in real time, and takes from a recording each step whose node is not `changed`
 * and that is given the same state as then. A run that fails is a result.
 *
 * @example
 * const { state, ran } = await rerun(support, recording, { changed: ["model"], keep: ["tool"] });
 */
export async function rerun<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  recording: Recording,
  options: NoInfer<RerunOptions<State, Context, Chunk>> = {},
): Promise<RerunResult<StateOf<State>>> {
  const plan = planOf(graph);
  checkRecording(CALLER, recording);
  checkOptions(CALLER, options, RERUN_OPTIONS);
  const { changed = [], keep = [], input, ...rest } = options;
  const given = rest as Options;
  const selection = selectionOf(plan, changed, keep);
  const recordedInput = inputOf(CALLER, plan, recording);
  // Each run needs its own, since an index gives each recorded tool call out once.
  const newIndex = () => new RecordingIndex(recording, [], "last attempts");
  const rebuilder = orMismatch(CALLER, () => new StateRebuilder(plan, newIndex()));
  const arrivals = await rebuilder.rebuild(recordedInput, given.signal, given.context);

  const served = servedBy(given);
  const rerunner = new Rerunner(plan, newIndex(), arrivals, selection, served);
  function generated(id: string): string {
    rerunner.comparer.generated.add(id);
    return id;
  }
  const settings: Options = {
    ...given,
    ...limitsOf(recording, given),
    from: recording.from,
    runId: given.runId ?? generated(uuid()),
    newId: () => generated((given.newId ?? uuid)()),
    use: [rerunner.middleware, ...(given.use ?? [])],
  };
  const recorder = new RunRecorder(plan, settings);
  rerunner.run = prepareRun(plan, input ?? recordedInput, settings, hooksOf([rerunner, recorder]));
  try {
    await lastValueFrom(rerunner.run.result$);
  } catch (error) {
    const isUnfit = input === undefined && (error as GraphError).code === "INVALID_UPDATE";
    if (!recorder.hasStarted) throw isUnfit ? unfitStart(CALLER, error) : error;
  }
  const { refusal, ran, reused } = rerunner;
  if (refusal) throw refusal;
  const made = recorder.toRecording();
  const { status, state, error } = made;
  return { status, state, error, ran, reused, recording: made } as RerunResult<StateOf<State>>;
}

function selectionOf(
  plan: Plan,
  changed: readonly string[],
  keep: readonly string[],
): NodeSelection {
  const both = changed.find((path) => keep.includes(path));
  if (both !== undefined) {
    const message = `${CALLER}: ${quote(both)} is in both changed and keep. Take it out of one.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  return {
    changed: nodesNamed(`${CALLER}: changed`, plan, changed),
    keep: nodesNamed(`${CALLER}: keep`, plan, keep),
  };
}
