import type { Subscription } from "rxjs";
import { decode } from "../../durable/format/codec.js";
import type { Entry } from "../../durable/format/entries.js";
import { hasEnded } from "../../durable/lifecycle/decide.js";
import { memoryStore } from "../../durable/store/memory/store.js";
import { setAlarm, type Middleware } from "../../engine/index.js";
import type { Limits, Plan } from "../../plan/plan.js";
import { laneNames } from "../lane-name.js";
import { LaneRecorder } from "../lane-recorder.js";
import type { RealIo } from "../simulation/real-io.js";
import type { TimerGroup } from "../simulation/timer-group.js";
import type { VirtualTime } from "../simulation/virtual-time.js";
import { RunTracker } from "./run-tracker.js";
import { Faults } from "./faults.js";
import { Environment, RUN_ID, THREAD_ID, type EnvironmentOptions } from "./environment.js";
import { Path, type Chooser } from "./path.js";
import { Process, type AnyRuns, type Write } from "./process.js";
import { Scheduler } from "./scheduler.js";
import { Trace } from "./trace.js";
import { commitLabelOf, type StepLabel } from "./story.js";

/** What all trials of a search have in common, with the types of its graph erased. */
export interface Scenario extends EnvironmentOptions, Limits {
  readonly plan: Plan;
  readonly input: unknown;
  readonly from?: unknown;
  readonly context?: (() => unknown) | undefined;
  readonly use?: readonly Middleware[] | undefined;
  readonly now: number;
  readonly maxEvents: number;
}

type Command = (runs: AnyRuns) => Promise<unknown>;

/** One run of a search: a store, the world around it, and one process after another. */
export class Trial {
  readonly store = memoryStore();
  readonly story: string[] = [];
  readonly path: Path;
  readonly scheduler: Scheduler;
  readonly faults: Faults;
  readonly tracker: RunTracker;
  readonly trace: Trace | undefined;
  context: unknown;
  environment!: Environment;
  commits = 0;
  /** What makes the whole search reject. */
  refusal: { readonly error: unknown } | undefined;
  /** The last error that has reached no caller. */
  lastError: unknown;
  private process!: Process;
  private readonly world: TimerGroup;
  /** The calls that have not resolved. */
  private readonly commands = new Set<Command>();
  /** By run, what stops the clock at its `wakeAt`. */
  private readonly alarms = new Map<string, Subscription>();
  private hasEnded = false;

  constructor(
    private readonly scenario: Scenario,
    private readonly time: VirtualTime,
    private readonly io: RealIo,
    chooser: Chooser,
    isTraced: boolean,
  ) {
    // What the chooser throws must not pass for an error of the run.
    this.path = new Path((point, at) => {
      try {
        return chooser(point, at);
      } catch (error) {
        this.refuse(error);
        return 0;
      }
    });
    this.world = time.timerGroup();
    this.scheduler = new Scheduler(this.path, this.story);
    this.faults = new Faults(this.path, this.story);
    this.trace = isTraced
      ? new Trace(new LaneRecorder(laneNames(scenario.plan), time.start))
      : undefined;
    this.tracker = new RunTracker(this.scheduler, this.trace);
  }

  /** Whether something may get ready by itself, as time passes. */
  get isMoreToCome(): boolean {
    if (!this.time.hasTimers) return false;
    return (
      this.process.hasTimers ||
      this.alarms.size > 0 ||
      this.environment.isMoreToCome ||
      this.tracker.isAtWork
    );
  }

  /** Makes the world. */
  async begin(): Promise<void> {
    const { scenario, store, scheduler, world } = this;
    this.context = await world.run(() => scenario.context?.());
    this.environment = new Environment({
      options: scenario,
      context: this.context,
      store,
      scheduler,
      timerGroup: world,
      trackedRun: (runId) => this.tracker.trackedRun(runId),
      command: (call) => this.command(call),
      refuse: (error) => this.refuse(error),
    });
    this.process = this.newProcess();
    this.command((runs) => this.start(runs));
    this.environment.open();
  }

  /** Call it when all is at rest. Lets another process go on, if this one has died. */
  async recover(): Promise<boolean> {
    if (!this.process.isDead) return false;
    this.faults.noteLost(this.tracker.noteCrash());
    this.trace?.noteCrash();
    await this.process.expireLeases();
    this.process = this.newProcess();
    for (const plan of this.tracker.plans) this.process.work(plan);
    for (const call of this.commands) this.command(call);
    return true;
  }

  advanceCancel(): boolean {
    const cancel: Command = (runs) =>
      this.scenario.steers ? runs.thread(THREAD_ID).cancel() : runs.cancel(RUN_ID);
    return this.faults.advanceCancel(() => this.command(cancel));
  }

  takeWhatIsDue(): Promise<boolean> {
    return this.process.takeWhatIsDue();
  }

  /** Whether every run has ended. A detached child counts only `withDetached`. */
  async isOver(withDetached: boolean): Promise<boolean> {
    if (!this.hasEnded) return false;
    const detached = new Set<string | undefined>();
    return (await this.store.list({})).every((record) => {
      if (record.detached || (record.parent && detached.has(record.parent)))
        detached.add(record.runId);
      return hasEnded(record) || (!withDetached && detached.has(record.runId));
    });
  }

  refuse(error: unknown): void {
    this.refusal ??= { error };
  }

  private command(call: Command): void {
    const { process } = this;
    this.commands.add(call);
    process
      .run(() => call(process.runs))
      .then(
        () => {
          if (!process.isDead) this.commands.delete(call);
        },
        (error) => {
          if (!process.isDead) this.refuse(error);
        },
      );
  }

  /** As a caller would, it repeats a start that was never stored. */
  private async start(runs: AnyRuns): Promise<void> {
    const { input, from, steers, maxTurns, timeout, concurrency } = this.scenario;
    if (await this.store.get(RUN_ID)) return;
    const options = { runId: RUN_ID, maxTurns, timeout, concurrency };
    const started = steers
      ? runs.thread(THREAD_ID).send(input as never, options)
      : runs.start(input as never, { ...options, from: from as never });
    // How a run that is stored has ended is read from the store.
    await started.catch(async (error: unknown) => {
      if (!(await this.store.get(RUN_ID))) throw error;
      this.lastError = error;
    });
  }

  private newProcess(): Process {
    const { scenario, store, tracker, faults, context } = this;
    const labelOf = (runId: string, stepId: string) => tracker.trackedRun(runId).steps.get(stepId)!;
    const errors = faults.errors(labelOf);
    const timeouts = faults.timeouts(labelOf, (label) => this.noteTimer(label));
    const process: Process = new Process(scenario.plan, {
      store,
      context,
      timerGroup: this.time.timerGroup(),
      use: [this.io.middleware, ...(scenario.use ?? []), errors, timeouts],
      probe: (runId, run) => tracker.probe(process, runId, run),
      commit: (write, toStore) => this.commit(process, write, toStore),
      onError: (error) => {
        this.lastError = error;
      },
    });
    return process;
  }

  private commit<T>(process: Process, write: Write, toStore: () => Promise<T>): Promise<T> {
    const tracked = this.tracker.trackedRun(write.runId);
    const entries = write.entries.map((text) => decode<Entry>(text, () => "An entry"));
    const isOwn = tracked.keys.length === 0;
    const store = async () => {
      const answer = await toStore();
      if (answer === "ok") this.noteCommit(write, entries);
      return answer;
    };
    // The cancel's own commit is a client's, and no process's.
    if (write.isCommand && isOwn) return store();
    const mayCancel = isOwn ? !hasEnded(write) : !this.hasEnded;
    return this.faults.commit(process, write, commitLabelOf(tracked, entries), mayCancel, store);
  }

  private noteCommit(write: Write, entries: readonly Entry[]): void {
    const { runId, status, wakeAt } = write;
    const tracked = this.tracker.trackedRun(runId);
    this.commits++;
    this.hasEnded ||= runId === RUN_ID && hasEnded(write);
    this.environment.noteCommit(runId, entries);
    this.trace?.noteCommit(runId, tracked, entries);
    if (status !== "running") this.tracker.noteRest(runId);
    this.alarms.get(runId)?.unsubscribe();
    this.alarms.delete(runId);
    if (wakeAt !== undefined)
      this.alarms.set(
        runId,
        this.world.run(() => setAlarm(wakeAt, () => {})),
      );
    for (const entry of entries) {
      if (entry.type === "settle" && entry.byTime) this.noteTimer(tracked.steps.get(entry.step)!);
    }
  }

  private noteTimer({ name, who }: StepLabel): void {
    this.scheduler.noteTimer({ name: `${name} (timer)`, phrase: `the time of ${who} runs out` });
  }
}
