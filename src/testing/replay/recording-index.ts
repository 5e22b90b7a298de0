import type {
  FailedAttempt,
  RecordedPlace,
  RecordedRoute,
  RecordedStart,
  RecordedStep,
  Recording,
} from "../../durable/read/recording.js";
import type { StepView } from "../../engine/index.js";
import { deepEqual } from "../../shared/content.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { groupBy } from "../group-by.js";
import { nodeKey, placeOf } from "../recording/places.js";
import { ToolCalls, isCallNode } from "./tool-calls.js";

/** Milliseconds from a run's start until it ended, or was stopped to be undone. */
export const stoppedAfter = ({ startedAt = 0, haltedAt, duration }: Recording): number =>
  haltedAt === undefined ? duration : haltedAt - startedAt;

/** A recording, looked up by the steps of a new run. */
export class RecordingIndex {
  /** The steps that count, but for compensations. */
  readonly current: readonly RecordedStep[];
  private readonly toolCalls: ToolCalls;
  /** For each subgraph, the steps directly in it. */
  private readonly byPath: ReadonlyMap<string, readonly RecordedStep[]>;
  /** For each node, its last step that read a memory. */
  private readonly recalling: ReadonlyMap<string, RecordedStep>;
  private readonly steps: ReadonlyMap<string, RecordedStep>;
  private readonly starts: ReadonlyMap<string, RecordedStart>;
  private readonly failed: readonly RecordedStep[];
  private readonly byCaller: ReadonlyMap<string | undefined, readonly RecordedStep[]>;
  private readonly compensated: ReadonlySet<string | undefined>;
  private readonly subgraphs: ReadonlySet<string>;

  constructor(
    readonly recording: Recording,
    /** The paths of the nodes that run today's code. */
    private readonly live: readonly (readonly string[])[],
    /** Which attempts of a subgraph have steps of their own. */
    private readonly attempts: "all attempts" | "last attempts" = "all attempts",
  ) {
    // A later entry takes an earlier one's place: it is the step as it ran after a resume.
    const byPlace = <T extends RecordedPlace>(entries: readonly T[]) =>
      new Map(entries.map((entry) => [this.keyOf(entry), entry]));
    this.steps = byPlace(recording.steps);
    this.current = [...this.steps.values()].filter(({ compensates }) => !compensates);
    this.toolCalls = new ToolCalls(recording, this.current);
    this.starts = byPlace(recording.starts);
    this.compensated = new Set(recording.steps.map(({ compensates }) => compensates));
    this.failed = recording.steps.filter(({ status }) => status === "failed");
    const subgraphs = recording.starts.filter(({ caller }) => !caller);
    this.subgraphs = new Set(subgraphs.map(({ path }) => JSON.stringify(path)));
    this.byPath = groupBy(recording.steps, ({ path }) => JSON.stringify(path));
    this.byCaller = groupBy(recording.steps, ({ caller }) => caller);
    const recalling = recording.steps.filter(({ recalls }) => recalls);
    this.recalling = new Map(recalling.map((step) => [nodeKey(step.path, step.node), step]));
  }

  /** All that is in a live subgraph is live. */
  isLive(path: readonly string[], node: string): boolean {
    const names = [...path, node];
    return this.live.some((live) => live.every((name, depth) => name === names[depth]));
  }

  /** The step in the same place, or for an agent's tool call one with the same tool and arguments. */
  stepAt(step: StepView): RecordedStep | undefined {
    const inPlace = this.steps.get(this.keyOf(placeOf(step)));
    const isCall = isCallNode(step) && step.calls.length === 0 && !step.compensates;
    return isCall ? this.toolCalls.match(step, inPlace) : inPlace;
  }

  lastToRecall({ path, node }: StepView): RecordedStep | undefined {
    return this.recalling.get(nodeKey(path, node.name));
  }

  /** The recorded defaults of a `START`, for the fields that there are today. */
  defaultsAt(step: StepView): Values {
    const recorded = Object.entries(this.startAt(step)?.defaults ?? {});
    return Object.fromEntries(recorded.filter(([name]) => step.plan.shape.byName.has(name)));
  }

  startAt(step: StepView): RecordedStart | undefined {
    return this.starts.get(this.keyOf(placeOf(step)));
  }

  /** The steps of the graphs that a step ran by `ctx.call`. */
  calledBy({ stepId }: RecordedStep): readonly RecordedStep[] {
    return this.byCaller.get(stepId) ?? [];
  }

  /** What the routers chose after a step, or for an emitted delta. */
  routesAt(step: StepView): readonly RecordedRoute[] | undefined {
    const { emission, node } = step;
    if (emission) return this.stepAt(emission.emitter)?.writes[emission.index]?.routes;
    return (node.body ? this.stepAt(step) : this.startAt(step))?.routes;
  }

  wasCompensated({ id }: StepView): boolean {
    return this.compensated.has(id);
  }

  /** Whether a step of a subgraph's node had steps within it. */
  wasEntered({ path, node, startedAt, endedAt = Infinity }: RecordedStep): boolean {
    const inner = this.byPath.get(nodeKey(path, node)) ?? [];
    return inner.some((step) => step.startedAt >= startedAt && step.startedAt <= endedAt);
  }

  wasSubgraph({ path, node, compensates }: StepView): boolean {
    return !compensates && this.subgraphs.has(nodeKey(path, node.name));
  }

  /** The failure of a subgraph's present attempt, if no recorded step in it would bring that about. */
  untracedFailureOf(step: StepView): FailedAttempt | undefined {
    const failure = this.stepAt(step)?.failedAttempts[step.attempt - 1];
    if (!failure || (failure.error instanceof GraphError && failure.error.code === "TIMEOUT"))
      return undefined;
    const inner = [...step.path, step.node.name];
    const isTraced = this.failed.some(
      ({ path, endedAt }) =>
        deepEqual(path, inner) && endedAt! >= failure.startedAt && endedAt! <= failure.endedAt,
    );
    return isTraced ? undefined : failure;
  }

  /** Whether a failure or a cancel may have stopped the step before it left a trace. */
  mayBeTruncated({ parent }: StepView): boolean {
    if (!parent) return !["done", "paused"].includes(this.recording.status);
    const failures = this.stepAt(parent)?.failedAttempts ?? [];
    return (
      failures.some(({ attempt }) => attempt === parent.attempt) || this.mayBeTruncated(parent)
    );
  }

  private keyOf({ stepId, pathAttempts }: RecordedPlace): string {
    return this.attempts === "all attempts" ? [stepId, ...pathAttempts].join() : stepId;
  }
}
