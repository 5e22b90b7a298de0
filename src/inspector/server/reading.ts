import { allEntries } from "../../durable/journal/run-repository.js";
import { readRun, type RecordedStep, type Recording } from "rxfabric/durable";
import { openWaits } from "../../durable/read/look-back.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import type { Drawing, Pending, Schema, StateView } from "../protocol.js";
import { withBlamedStep } from "./blame.js";
import { covers, drawingOf, inferGraph } from "./drawing.js";
import { foldWrites } from "./fold.js";
import type { Loaded, Project } from "./project.js";
import { shown, shownFields } from "./shown.js";

function lazy<T>(make: () => T): () => T {
  let made: [T] | undefined;
  return () => (made ??= [make()])[0];
}

const idOf = (stepId: string, nth: number) => (nth === 1 ? stepId : `${stepId}~${nth}`);

/** A run as it was read at one moment. What costs more than the recording is made on first use. */
export class Reading {
  /** By `stepId`, with a count where that recurs. */
  readonly steps = new Map<string, RecordedStep>();
  /** The module, if its graph has the run's nodes. */
  readonly graph: Loaded | undefined;

  private readonly tries = new Map<string, number>();

  static async of(project: Project, runId: string, graph: Loaded | undefined): Promise<Reading> {
    return new Reading(project, await readRun(project.source.store, runId), graph);
  }

  private constructor(
    private readonly project: Project,
    readonly recording: Recording,
    graph: Loaded | undefined,
  ) {
    this.graph = graph && covers(graph.drawing.description, recording.steps) ? graph : undefined;
    for (const step of withBlamedStep(recording)) {
      this.steps.set(idOf(step.stepId, this.triesOf(step.stepId) + 1), step);
      this.tries.set(step.stepId, this.triesOf(step.stepId) + 1);
    }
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
      this.graph?.drawing ??
      drawingOf(inferGraph({ ...this.recording, steps: [...this.steps.values()] })),
  );

  private readonly journal = lazy(() => this.project.repository.load(this.recording.runId));

  private readonly history = lazy(async () => {
    const steps = await this.graph?.runs.history(this.recording.runId).catch(() => []);
    return new Map(steps?.map((step) => [step.stepId, step]));
  });

  readonly pending = lazy(async (): Promise<Pending> => {
    const { runId, status } = this.recording;
    const canAct = this.graph !== undefined && !this.project.source.readOnly;
    const hasWaited = this.recording.steps.some(
      ({ questions, waits }) => questions.length + waits.length > 0,
    );
    if (status === "done" || !hasWaited) return { runId, canAct, questions: [], waits: [] };
    const { index, record } = await this.journal();
    const { interrupts, waits = [] } = openWaits(index, record.status);
    const questions = interrupts.map(({ id, node, value, schema, refused, until }) => ({
      id,
      node,
      refused,
      until,
      value: shown(value),
      schema: schema as Schema | undefined,
    }));
    return { runId, canAct, questions, waits };
  });

  /** Everything that the run has committed. */
  readonly state = lazy(async (): Promise<StateView> => {
    const { runId, status, state } = this.recording;
    if (state && (status === "done" || status === "paused")) return exact(state);
    const info = await this.graph?.runs.get(runId).catch(() => undefined);
    return info ? exact(info.state) : this.folded();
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

  async stateAfter({ stepId }: RecordedStep): Promise<StateView> {
    const known = (await this.history()).get(stepId);
    return known ? exact(known.state) : this.folded(stepId);
  }

  private async folded(stepId?: string): Promise<StateView> {
    const state = foldWrites(this.recording.from, await allEntries(await this.journal()), stepId);
    return { state: shownFields(state), isFolded: true };
  }
}

export const exact = (state: Values): StateView => ({ state: shownFields(state), isFolded: false });
