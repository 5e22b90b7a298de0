import type { Subscription } from "rxjs";
import { prepareRun, type Options } from "../../api/start-run.js";
import {
  aborted,
  siteText,
  type GraphEvent,
  type RunHandle,
  type StepView,
} from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import { GraphError, type GraphErrorCode } from "../../shared/graph-error.js";
import { laneNames } from "../lane-name.js";
import { idSeedOf } from "../fingerprints.js";
import { LaneRecorder } from "../lane-recorder.js";
import { hooksOf, type RunObserver } from "../run-observer.js";
import { RealIo } from "./real-io.js";
import { busyOf, realIoText, realTimerText, standstillText } from "./refusals.js";
import type { SimulationResult } from "./result.js";
import type { VirtualTime } from "./virtual-time.js";

/** The options of a simulation, with the types of its graph erased. */
export interface Settings extends Options {
  readonly until?: number | undefined;
  readonly maxEvents?: number | undefined;
}

/** An observer that has a say in how the simulation ends. */
export interface SimulationHooks extends RunObserver {
  /** Takes the place of the seed that gives every simulation of one input the same `ctx.id`s. */
  readonly idSeed?: () => string;
  begin?(simulation: Simulation): void;
  /** No timer is left, and the run has not ended. It may `stop` or `refuse`, or say that it has let it go on. */
  onStandstill?(): boolean | void;
}

/** Virtual time is free, so an endless run is told by its events and timers. */
export const MAX_EVENTS = 100_000;
/** Before a standstill is believed: a few of Node's own streams take a turn of the event loop. */
export const SPARE_TURNS = 3;
/** The timers with no delay that are fired after the run's end, since RxJS reports errors by them. */
export const LAST_TIMERS = 100;

/** One run on a fake clock. */
export class Simulation {
  run!: RunHandle;
  private readonly events: GraphEvent[] = [];
  private readonly io = new RealIo();
  private readonly lanes: LaneRecorder;
  private subscription: Subscription | undefined;
  private end: Extract<GraphEvent, { type: "run-end" }> | undefined;
  private refusal: unknown;
  private work = 0;

  constructor(
    private readonly caller: string,
    private readonly time: VirtualTime,
    private readonly plan: Plan,
    private readonly settings: Settings,
    private readonly observer: SimulationHooks,
  ) {
    this.lanes = new LaneRecorder(laneNames(plan), time.start);
  }

  async simulate(input: unknown): Promise<SimulationResult> {
    await this.io.during(async () => {
      try {
        this.start(input);
        await this.drive(this.time.start + (this.settings.until ?? Infinity));
        // The cancel at `until` may leave steps to undo.
        this.subscription?.unsubscribe();
        await this.drive(Infinity);
      } finally {
        this.stop();
      }
      for (let left = LAST_TIMERS; left > 0; left--) {
        await this.time.settle();
        if (this.time.fireNext(this.time.now) !== "fired") break;
      }
    });
    if (this.refusal) throw this.refusal;
    const { status, state, error, time } = this.end!;
    const { events, lanes } = this;
    return { lanes: lanes.marbles, state, status, error, duration: time - this.time.start, events };
  }

  /** Ends the run at once, and undoes nothing more. */
  stop(): void {
    if (this.subscription && this.run.undo.isInUse) this.run.abandon(aborted(this.caller));
    this.subscription?.unsubscribe();
  }

  /** Cancels the run, and makes the simulation reject. */
  refuse(code: GraphErrorCode, why: string, at?: Pick<StepView, "node" | "path">): void {
    if (this.end) return;
    const where = { node: at?.node.name, path: at?.path };
    this.refusal ??= new GraphError(code, `${this.caller}: ${why}`, where);
    this.stop();
  }

  private start(input: unknown): void {
    const { until, maxEvents, use = [], ...options } = this.settings;
    const hooks = hooksOf([{ onEvent: (event) => this.note(event) }, this.lanes, this.observer]);
    this.run = prepareRun(
      this.plan,
      input,
      { ...options, use: [this.io.middleware, ...use] },
      { ...hooks, idSeed: this.observer.idSeed ?? idSeedOf(input, options.from) },
    );
    this.observer.begin?.(this);
    // The first steps wait until there is a subscription by which to stop them.
    this.run.batch(() => {
      this.subscription = this.run.result$.subscribe({
        error: (error) => {
          // The failure of a run that has started is a result.
          if (this.events[0]?.type !== "run-start") this.refusal ??= error;
        },
      });
      if (this.refusal) this.stop();
    });
  }

  private async drive(limit: number): Promise<void> {
    const { time } = this;
    for (let idleTurns = 0; !this.end;) {
      await time.settle();
      this.refuseRealIo();
      if (this.end) return;
      if (this.io.pool.isBusy) continue;
      const real = this.io.nextTimer(() => this.run.steps());
      const outcome = time.fireNext(Math.min(limit, real?.due ?? Infinity));
      if (outcome === "beyond limit" && real && real.due < limit) this.refuseRealTimer(real.step);
      if (outcome === "beyond limit") return;
      idleTurns = outcome === "fired" ? 0 : idleTurns + 1;
      if (outcome === "fired") this.countWork();
      if (idleTurns <= SPARE_TURNS) continue;
      idleTurns = 0;
      if (this.observer.onStandstill?.()) continue;
      if (this.end) return;
      return limit < Infinity ? time.moveTo(limit) : this.refuseStandstill();
    }
  }

  private note(event: GraphEvent): void {
    this.events.push(event);
    if (event.type === "run-end") this.end = event;
    else this.countWork();
  }

  private countWork(): void {
    const { maxEvents = MAX_EVENTS } = this.settings;
    this.work++;
    if (this.work !== maxEvents + 1) return;
    const [step] = busyOf(this.run.steps());
    this.refuse(
      "LIMIT_EXCEEDED",
      `the run has not ended after ${maxEvents} events and timers, at ${this.time.now - this.time.start} ms` +
        `${step ? ` in ${siteText(step)}` : ""}. To see how it begins, give simulate() an earlier ` +
        "until, or a lower maxTurns. If it does end, raise maxEvents.",
      step,
    );
  }

  private refuseRealIo(): void {
    const real = this.io.look(() => this.run.steps());
    if (real) this.refuse("INVALID_GRAPH", realIoText(real.step, real.kind), real.step);
  }

  private refuseRealTimer(step: StepView): void {
    this.refuse("INVALID_GRAPH", realTimerText(step), step);
  }

  private refuseStandstill(): void {
    const busy = busyOf(this.run.steps());
    const why = `${standstillText(busy)}; if it never ends, pass the last millisecond as until.`;
    this.refuse("INVALID_GRAPH", why, busy[0]);
  }
}
