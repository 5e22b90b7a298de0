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
import type { Realm } from "../simulation/realm.js";
import type { VirtualTime } from "../simulation/virtual-time.js";
import { Family } from "./family.js";
import { Faults } from "./faults.js";
import { Outside, RUN_ID, THREAD_ID, type OutsideOptions } from "./outside.js";
import { Path, type Guide } from "./path.js";
import { Process, type AnyRuns, type Write } from "./process.js";
import { Ready } from "./ready.js";
import { Trace } from "./trace.js";
import { wordsFor, type Actor } from "./words.js";

/** What all trials of a search have in common, with the types of its graph erased. */
export interface Subject extends OutsideOptions, Limits {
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
  readonly ready: Ready;
  readonly faults: Faults;
  readonly family: Family;
  readonly trace: Trace | undefined;
  context: unknown;
  outside!: Outside;
  commits = 0;
  /** What makes the whole search reject. */
  refusal: { readonly error: unknown } | undefined;
  /** The last trouble that has reached no caller. */
  trouble: unknown;
  private process!: Process;
  private readonly world: Realm;
  /** The calls that have not resolved. */
  private readonly commands = new Set<Command>();
  /** By run, what stops the clock at its `wakeAt`. */
  private readonly alarms = new Map<string, Subscription>();
  private hasEnded = false;

  constructor(
    private readonly subject: Subject,
    private readonly time: VirtualTime,
    private readonly io: RealIo,
    guide: Guide,
    isTraced: boolean,
  ) {
    // What the guide throws must not pass for an error of the run.
    this.path = new Path((fork, at) => {
      try {
        return guide(fork, at);
      } catch (error) {
        this.refuse(error);
        return 0;
      }
    });
    this.world = time.realm();
    this.ready = new Ready(this.path, this.story);
    this.faults = new Faults(this.path, this.story);
    this.trace = isTraced
      ? new Trace(new LaneRecorder(laneNames(subject.plan), time.start))
      : undefined;
    this.family = new Family(this.ready, this.trace);
  }

  /** Whether something may get ready by itself, as time passes. */
  get isMoreToCome(): boolean {
    if (!this.time.hasTimers) return false;
    return (
      this.process.hasTimers ||
      this.alarms.size > 0 ||
      this.outside.isMoreToCome ||
      this.family.isAtWork
    );
  }

  /** Makes the world. */
  async begin(): Promise<void> {
    const { subject, store, ready, world } = this;
    this.context = await world.run(() => subject.context?.());
    this.outside = new Outside({
      options: subject,
      context: this.context,
      store,
      ready,
      realm: world,
      memberOf: (runId) => this.family.memberOf(runId),
      command: (call) => this.command(call),
      refuse: (error) => this.refuse(error),
    });
    this.process = this.newProcess();
    this.command((runs) => this.start(runs));
    this.outside.open();
  }

  /** Call it when all is at rest. Lets another process go on, if this one has died. */
  async recover(): Promise<boolean> {
    if (!this.process.isDead) return false;
    this.faults.noteLost(this.family.noteCrash());
    this.trace?.noteCrash();
    await this.process.bury();
    this.process = this.newProcess();
    for (const plan of this.family.plans) this.process.work(plan);
    for (const call of this.commands) this.command(call);
    return true;
  }

  advanceCancel(): boolean {
    const cancel: Command = (runs) =>
      this.subject.steers ? runs.thread(THREAD_ID).cancel() : runs.cancel(RUN_ID);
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
        () => process.isDead || this.commands.delete(call),
        (error) => process.isDead || this.refuse(error),
      );
  }

  /** As a caller would, it repeats a start that was never stored. */
  private async start(runs: AnyRuns): Promise<void> {
    const { input, from, steers, maxTurns, timeout, concurrency } = this.subject;
    if (await this.store.get(RUN_ID)) return;
    const options = { runId: RUN_ID, maxTurns, timeout, concurrency };
    const started = steers
      ? runs.thread(THREAD_ID).send(input as never, options)
      : runs.start(input as never, { ...options, from: from as never });
    // How a run that is stored has ended is read from the store.
    await started.catch(async (error: unknown) => {
      if (!(await this.store.get(RUN_ID))) throw error;
      this.trouble = error;
    });
  }

  private newProcess(): Process {
    const { subject, store, family, faults, context } = this;
    const actorOf = (runId: string, stepId: string) => family.memberOf(runId).steps.get(stepId)!;
    const errors = faults.errors(actorOf);
    const timeouts = faults.timeouts(actorOf, (actor) => this.noteTimer(actor));
    const process: Process = new Process(subject.plan, {
      store,
      context,
      realm: this.time.realm(),
      use: [this.io.middleware, ...(subject.use ?? []), errors, timeouts],
      probe: (runId, run) => family.probe(process, runId, run),
      commit: (write, toStore) => this.commit(process, write, toStore),
      onError: (error) => {
        this.trouble = error;
      },
    });
    return process;
  }

  private commit<T>(process: Process, write: Write, toStore: () => Promise<T>): Promise<T> {
    const member = this.family.memberOf(write.runId);
    const entries = write.entries.map((text) => decode<Entry>(text, () => "An entry"));
    const isOwn = member.keys.length === 0;
    const store = async () => {
      const answer = await toStore();
      if (answer === "ok") this.noteCommit(write, entries);
      return answer;
    };
    // The cancel's own commit is a client's, and no process's.
    if (write.isCommand && isOwn) return store();
    const mayCancel = isOwn ? !hasEnded(write) : !this.hasEnded;
    return this.faults.commit(process, write, wordsFor(member, entries), mayCancel, store);
  }

  private noteCommit(write: Write, entries: readonly Entry[]): void {
    const { runId, status, wakeAt } = write;
    const member = this.family.memberOf(runId);
    this.commits++;
    this.hasEnded ||= runId === RUN_ID && hasEnded(write);
    this.outside.noteCommit(runId, entries);
    this.trace?.noteCommit(runId, member, entries);
    if (status !== "running") this.family.noteRest(runId);
    this.alarms.get(runId)?.unsubscribe();
    this.alarms.delete(runId);
    if (wakeAt !== undefined)
      this.alarms.set(
        runId,
        this.world.run(() => setAlarm(wakeAt, () => {})),
      );
    for (const entry of entries) {
      if (entry.type === "settle" && entry.byTime) this.noteTimer(member.steps.get(entry.step)!);
    }
  }

  private noteTimer({ name, who }: Actor): void {
    this.ready.noteTimer({ name: `${name} (timer)`, phrase: `the time of ${who} runs out` });
  }
}
