import type { RecordedStep, Recording } from "rxfabric/durable";
import { INSPECTING, type Inspecting } from "../../durable/inspecting.js";
import { allEntries } from "../../durable/journal/run-repository.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import type { Pending } from "../protocol/run.js";
import { stepIdOf } from "../protocol/step.js";
import type { Drawing, RunRow, StateView } from "../protocol/values.js";
import { callsByStep } from "./agents.js";
import { withBlamedStep } from "./blame.js";
import { covers, drawingOf, inferGraph } from "./drawing.js";
import { foldWrites } from "./fold.js";
import { lineageOf } from "./lineage.js";
import { MAX_CHILDREN, rowOf } from "./listing.js";
import { NO_WAITS, recordedWaits, storedWaits } from "./pending.js";
import type { LoadedModule, Project } from "./project.js";
import type { OpenedRecording } from "./recordings.js";
import { fieldsToJson } from "./to-json.js";
import { tokenUsageOf, type Summaries } from "./tokens.js";
import type { Version } from "./version.js";

function lazy<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => {
    made ??= { value: make() };
    return made.value;
  };
}

const idOf = (stepId: string, nth: number) => (nth === 1 ? stepId : `${stepId}~${nth}`);

/** A state as it is held, or an estimate of it. */
interface KnownState {
  readonly state: Values;
  readonly isFolded: boolean;
}

/** A run as it was read at one moment. What costs more than the recording is made on first use. */
export class InspectedRun {
  /** By `stepId`, with a count where that recurs. */
  readonly steps = new Map<string, RecordedStep>();
  /** The module, if it has the run's version of the graph, and that has the run's nodes. */
  readonly graph: LoadedModule | undefined;
  readonly version: Version | undefined;
  readonly lineage: ReturnType<typeof lineageOf>;

  private readonly tries = new Map<string, number>();
  private readonly arrivals = new Map<string, Promise<KnownState | undefined>>();

  constructor(
    private readonly project: Project,
    readonly recording: Recording,
    graph: LoadedModule | undefined,
    private readonly summaries: Summaries,
    /** Present if the run is in no store, and so has no journal. */
    readonly file?: OpenedRecording,
  ) {
    const { version, steps } = recording;
    const all = graph ? [graph.newest, ...graph.older] : [];
    this.version = all.find(
      ({ name, drawing }) =>
        (version === undefined || name === version) && covers(drawing.description, steps),
    );
    this.graph = this.version && graph;
    this.lineage = lineageOf(recording);
    for (const step of withBlamedStep(recording)) {
      this.steps.set(idOf(step.stepId, this.triesOf(step.stepId) + 1), step);
      this.tries.set(step.stepId, this.triesOf(step.stepId) + 1);
    }
  }

  /** What the page knows it by. */
  get id(): string {
    return this.file?.id ?? this.recording.runId;
  }

  /** The id for a step that started at this time, unless the journal has it already. */
  idIfNew(stepId: string, start: number): string | undefined {
    const tries = this.triesOf(stepId);
    const latest = this.step(idOf(stepId, tries));
    const isNew = tries === 0 || (latest!.endedAt ?? Infinity) < start;
    return isNew ? idOf(stepId, tries + 1) : undefined;
  }

  private triesOf(stepId: string): number {
    return this.tries.get(stepId) ?? 0;
  }

  readonly drawing = lazy(
    (): Drawing =>
      this.version?.drawing ??
      drawingOf(inferGraph({ ...this.recording, steps: [...this.steps.values()] })),
  );

  readonly agents = lazy(() => ({
    calls: callsByStep([...this.steps.values()]),
    ...tokenUsageOf(this.recording, this.summaries),
  }));

  readonly journal = lazy(() => this.project.repository.load(this.recording.runId));

  readonly entries = lazy(async () => (this.file ? [] : allEntries(await this.journal())));

  private readonly history = lazy(async () => {
    const steps = await this.graph?.runs.history(this.recording.runId).catch(() => []);
    return new Map(steps?.map((step) => [step.stepId, step]));
  });

  readonly pending = lazy(async (): Promise<Pending> => {
    const { id: runId, recording } = this;
    if (this.file) return { ...recordedWaits(recording), runId, canAct: false, isFinal: true };
    const canAct = this.graph !== undefined && !this.project.source.readOnly;
    if (recording.status === "done") return { ...NO_WAITS, runId, canAct, isFinal: true };
    const isPlain =
      recording.status === "running" &&
      recording.steps.every(({ status }) => status !== "unfinished");
    if (isPlain) return { ...NO_WAITS, runId, canAct, isFinal: false };
    const run = await this.journal();
    return { ...storedWaits(run), runId, canAct, isFinal: run.index.isFinal };
  });

  /** Everything that the run has committed. A recording of a run that had not come to rest has none. */
  readonly state = lazy(async (): Promise<KnownState | undefined> => {
    const { runId, status, state } = this.recording;
    if (this.file || (state && (status === "done" || status === "paused")))
      return state && { state, isFolded: false };
    const info = await this.graph?.runs.get(runId).catch(() => undefined);
    return info ? { state: info.state, isFolded: false } : this.folded(Infinity);
  });

  step(id: string): RecordedStep | undefined {
    return this.steps.get(id);
  }

  /** The `stepId` of a step that a fork can follow. */
  committed(id: string): string {
    const step = this.step(id);
    if (step?.status === "done") return step.stepId;
    const message = `Run ${quote(this.recording.runId)} has no finished step ${quote(id)}. Choose another.`;
    throw new GraphError("UNKNOWN_STEP", message);
  }

  async stateAfter({ stepId, caller }: RecordedStep): Promise<StateView | undefined> {
    if (this.file) return undefined;
    const known = caller === undefined && (await this.history()).get(stepId);
    if (known) return exactView(known.state);
    const last = (await this.entries()).findLastIndex(
      (entry) => (entry.type === "step" || entry.type === "fork") && entry.step === stepId,
    );
    return viewOf(await this.folded(last < 0 ? Infinity : last + 1, stepId));
  }

  /** The state that a step was given. One that is in flight has no entry, but the journal leads to it. */
  arrival(id: string): Promise<KnownState | undefined> {
    if (!this.arrivals.has(id)) this.arrivals.set(id, this.findArrival(id));
    return this.arrivals.get(id)!;
  }

  private async findArrival(id: string): Promise<KnownState | undefined> {
    if (this.file) return undefined;
    const step = this.step(id);
    // A step that is blamed for its router's failure stands in for the one before it.
    const isAlike = (other: RecordedStep) =>
      other.node === step?.node && other.path.join() === step.path.join();
    const own = id === "failure" ? this.recording.steps.findLast(isAlike) : step;
    const stepId = own?.stepId ?? stepIdOf(id);
    const { [INSPECTING]: inspecting } = Object(this.graph?.runs) as { [INSPECTING]?: Inspecting };
    const state = await inspecting?.stateBefore(this.id, stepId).catch(() => undefined);
    if (state || !step) return state && { state, isFolded: false };
    const entries = await this.entries();
    const first = entries.findIndex((entry) => {
      const at = "at" in entry ? entry.at : 0;
      return (
        at > step.startedAt || (at === step.startedAt && "step" in entry && entry.step === stepId)
      );
    });
    return this.folded(first < 0 ? Infinity : first, stepId);
  }

  /** The first of the runs that a step has spawned, as they stand now. */
  async childrenOf({ stepId }: RecordedStep): Promise<RunRow[]> {
    const ids = (await this.entries()).flatMap((entry) =>
      entry.type === "wait" && entry.step === stepId ? (entry.child ?? []) : [],
    );
    const first = [...new Set(ids)].slice(0, MAX_CHILDREN);
    const records = await Promise.all(first.map((id) => this.project.source.store.get(id)));
    return records.flatMap((record) => (record ? rowOf(record) : []));
  }

  private async folded(count: number, stepId?: string): Promise<KnownState> {
    return {
      state: foldWrites(this.recording.from, await this.entries(), count, stepId),
      isFolded: true,
    };
  }
}

export const exactView = (state: Values): StateView => ({
  state: fieldsToJson(state),
  isFolded: false,
});

export const viewOf = (known: KnownState | undefined): StateView | undefined =>
  known && { state: fieldsToJson(known.state), isFolded: known.isFolded };
