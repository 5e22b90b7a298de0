import { asyncScheduler, defer, tap, type Observable } from "rxjs";
import type { Options } from "../../api/start-run.js";
import { defined } from "../../durable/format/entries.js";
import type { RecordedStart, Recording } from "../../durable/read/recording.js";
import { StepLog, stepsOf } from "../../durable/read/step-log.js";
import {
  asThrown,
  type GraphEvent,
  type Interceptor,
  type Outcome,
  type StepView,
  type WaitHandler,
  type Work,
} from "../../engine/index.js";
import type { Limits, Plan } from "../../plan/plan.js";
import { deepCopy } from "../../shared/content.js";
import type { Values } from "../../shared/plain.js";
import type { Write } from "../../state/write.js";
import type { RunObserver } from "../run-observer.js";
import { watchWaits } from "../watch-waits.js";
import { deltaAt, placeOf, routesOf } from "./places.js";

const now = () => asyncScheduler.now();

const writeAt = (step: StepView, writes: readonly Write[]) => ({
  time: now(),
  delta: deltaAt(step, writes),
});

/** Makes the `Recording` of a plain run. */
export class RunRecorder implements RunObserver {
  private readonly logs: StepLog[] = [];
  /** The latest step of each id. */
  private readonly byId = new Map<string, StepLog>();
  private readonly starts = new Map<StepView, RecordedStart>();
  private from: Values = {};
  private input: Values = {};
  private startedAt: number | undefined;
  private haltedAt: number | undefined;
  private end: Extract<GraphEvent, { type: "run-end" }> | undefined;

  readonly interceptor: Interceptor = {
    step: (_step, next) => next().pipe(tap((outcome) => this.noteOutcome(outcome))),
    work: (step, next) => defer(() => this.logWork$(step, next())),
    write: (step, writes) => this.byId.get(step.id)!.writes.push(writeAt(step, writes)),
    emit: (step, writes) => this.byId.get(step.emission!.emitter.id)!.emit(writeAt(step, writes)),
    recall: ({ id }, recall) => this.byId.get(id)?.recall(recall),
    discard: ({ id }, error, delay) => this.byId.get(id)!.discard(error, now(), delay),
    started: (work, seeds) => this.noteStart(work, seeds),
  };

  constructor(
    private readonly plan: Plan,
    private readonly options: Options,
  ) {}

  get hasStarted(): boolean {
    return this.startedAt !== undefined;
  }

  onEvent(event: GraphEvent): void {
    const { type, time } = event;
    if (type === "run-start") this.startedAt = time;
    else if (type === "rollback" && !event.within) this.haltedAt = time;
    else if (type === "run-end") this.end = event;
  }

  aroundWaits(handler: WaitHandler): WaitHandler {
    return watchWaits(handler, {
      opened: ({ id }, wait) => this.byId.get(id)?.open(deepCopy(wait), now()),
      settled: ({ id }, wait, settlement) =>
        this.byId.get(id)?.settle(wait.id, deepCopy(settlement), now()),
      resumed: ({ id }) => this.byId.get(id)?.resume(now()),
    });
  }

  /** Call it once the run has ended. */
  toRecording(): Recording {
    const { runId, status, time, state, error } = this.end!;
    const { concurrency, timeout, maxTurns } = this.options;
    const { from, input } = this;
    const startedAt = this.startedAt!;
    return defined<Recording>({
      runId,
      threadId: null,
      graph: this.plan.settings.name,
      status,
      createdAt: startedAt,
      updatedAt: time,
      startedAt,
      haltedAt: this.haltedAt,
      duration: time - startedAt,
      limits: defined<Limits>({ concurrency, timeout, maxTurns }),
      from,
      input,
      updates: [],
      steps: stepsOf(this.logs),
      starts: [...this.starts.values()],
      state,
      error,
    });
  }

  private logWork$(step: StepView, work$: Observable<Work>): Observable<Work> {
    const log = new StepLog(placeOf(step), now());
    this.logs.push(log);
    this.byId.set(step.id, log);
    return work$.pipe(
      tap({
        next: () => log.finish(now()),
        error: (error) => log.fail(asThrown(error), now()),
        unsubscribe: () => log.withdraw(),
      }),
    );
  }

  private noteStart({ step, snapshot, deltas }: Work, seeds: Values = {}): void {
    const { shape, start } = snapshot.frame;
    const defaults = Object.fromEntries(shape.withDefaults.map(({ name }) => [name, start[name]]));
    this.starts.set(step, { ...placeOf(step), defaults, routes: [] });
    if (step.parent) return;
    this.from = seeds;
    this.input = deltaAt(step, deltas?.writes ?? []);
  }

  private noteOutcome(outcome: Outcome): void {
    const { step } = outcome;
    const routes = routesOf(outcome);
    const { emission } = step;
    this.byId.get((emission?.emitter ?? step).id)?.remember(step.remembered);
    if (emission) this.byId.get(emission.emitter.id)!.routeEmitted(emission.index, routes);
    else if (step.node.body) this.byId.get(step.id)!.routes = routes;
    else this.starts.set(step, { ...this.starts.get(step)!, routes });
  }
}
