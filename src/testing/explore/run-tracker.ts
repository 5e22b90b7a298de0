import { Observable, tap } from "rxjs";
import type { Probe } from "../../durable/read/host.js";
import type { Interceptor, RunHandle, Spawning, StepView } from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import { Gate } from "../gate.js";
import type { Process } from "./process.js";
import type { Item, Scheduler } from "./scheduler.js";
import type { Trace } from "./trace.js";
import { labelOf, type TrackedRun } from "./story.js";

interface Engine {
  readonly run: () => RunHandle;
  readonly gate: Gate;
  readonly held: Map<StepView, Item>;
}

/** The runs of one trial, and the engines that execute them at present. */
export class RunTracker {
  /** The graphs that have been spawned. */
  readonly plans = new Set<Plan>();
  private readonly trackedRuns = new Map<string, TrackedRun>();
  /** How many children have been spawned for each wait. */
  private readonly spawns = new Map<string, number>();
  private readonly engines = new Map<string, Engine>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly trace: Trace | undefined,
  ) {}

  /** Whether a node or a router is under way, and so may be waiting for a timer of the world's. */
  get isAtWork(): boolean {
    return [...this.engines.values()].some(({ run, gate }) =>
      run()
        .steps()
        .some((step) => !gate.isHeld(step) && ["working", "routing"].includes(step.status)),
    );
  }

  /** A run that nobody has spawned is the first, or a later turn of its thread. */
  trackedRun(runId: string): TrackedRun {
    if (!this.trackedRuns.has(runId))
      this.trackedRuns.set(runId, { id: runId, keys: [], steps: new Map() });
    return this.trackedRuns.get(runId)!;
  }

  steps(): StepView[] {
    return [...this.engines.values()].flatMap(({ run }) => run().steps());
  }

  /** Nothing if the run has no engine. */
  stepsOf(runId: string): StepView[] | undefined {
    return this.engines.get(runId)?.run().steps();
  }

  /** The run has paused or ended. */
  noteRest(runId: string): void {
    this.engines.delete(runId);
  }

  /** What the process held is lost with it. Gives who was at work. */
  noteCrash(): string[] {
    const lost = new Set<string>();
    for (const [runId, { gate, held }] of this.engines) {
      for (const item of held.values()) this.scheduler.delete(item);
      for (const step of gate.steps) lost.add(labelOf(this.trackedRun(runId), step).who);
    }
    this.engines.clear();
    return [...lost];
  }

  probe(process: Process, runId: string, run: () => RunHandle): Probe {
    const tracked = this.trackedRun(runId);
    const held = new Map<StepView, Item>();
    const gate: Gate = new Gate(run, {
      held: (step) => {
        if (process.isDead) return;
        const finish = () => process.run(() => gate.release(step));
        held.set(step, { ...describeHeld(tracked, step), finish });
        this.scheduler.add(held.get(step)!);
      },
      left: (step) => {
        if (held.has(step)) this.scheduler.delete(held.get(step)!);
        held.delete(step);
      },
    });
    if (!process.isDead) this.engines.set(runId, { run, gate, held });
    return {
      process,
      idSource: tracked.id,
      interceptor: this.interceptorFor(runId, gate),
      aroundSpawning: (spawning) => this.around(spawning, tracked, process),
    };
  }

  private interceptorFor(runId: string, gate: Gate): Interceptor {
    const { trace } = this;
    const tracked = this.trackedRun(runId);
    const label = (step: StepView) => labelOf(tracked, step);
    const step: Interceptor["step"] = (step, next) => {
      if (step.node.body) tracked.steps.set(step.id, label(step));
      return gate.step(step, next);
    };
    if (!trace) return { step, work: (step, next) => gate.work(step, next) };
    return {
      step,
      work: (step, next) =>
        new Observable((subscriber) => {
          trace.noteStart(runId, step.id, label(step));
          const error = () => trace.noteFailure(label(step));
          return gate.work(step, next).pipe(tap({ error })).subscribe(subscriber);
        }),
      write: (step, writes) => trace.noteWrites(label(step), writes),
      emit: (step) => trace.lanes.sign(label(step).name, "o"),
      discard: (step, _error, delay) => trace.noteDiscard(label(step), delay),
    };
  }

  private nextNumber(parent: TrackedRun, waitId: string): number {
    const place = `${parent.id} ${waitId}`;
    this.spawns.set(place, (this.spawns.get(place) ?? 0) + 1);
    return this.spawns.get(place)!;
  }

  private around(spawning: Spawning, parent: TrackedRun, process: Process): Spawning {
    return {
      resultOf: (wait, end) => spawning.resultOf(wait, end),
      spawn: (step, wait, request) => {
        // A child that takes another's place, as in a retry, must not have its `ctx.id`s.
        const id = `${parent.id} ${wait.id} ${this.nextNumber(parent, wait.id)}`;
        this.trackedRuns.set(wait.child!, {
          id,
          keys: [...parent.keys, request.key],
          steps: new Map(),
        });
        this.plans.add(request.plan);
        process.work(request.plan);
        return spawning.spawn(step, wait, request);
      },
    };
  }
}

/** A stream's deltas leave in their order, and before it ends. */
function describeHeld(tracked: TrackedRun, step: StepView): Omit<Item, "finish"> {
  const { id, name, who } = labelOf(tracked, step);
  const stream = step.emission?.emitter ?? step;
  if (step.emission)
    return { id, stream, name: `${name} (delta)`, phrase: `a delta leaves ${who}` };
  if (step.status !== "routing") return { id, stream, name, phrase: `${who} finishes` };
  return { id: `${id} router`, name: `${name} (router)`, phrase: `the router of ${who} decides` };
}
