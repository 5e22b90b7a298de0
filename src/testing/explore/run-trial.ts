import type { StepView } from "../../engine/index.js";
import { GraphError, type GraphErrorCode } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { RealIo } from "../simulation/real-io.js";
import { busyOf, realIoText, realTimerText, standstillText } from "../simulation/refusals.js";
import { LAST_TIMERS, SPARE_TURNS } from "../simulation/simulation.js";
import { inVirtualTime, type VirtualTime } from "../simulation/virtual-time.js";
import { RunRepository } from "../../durable/journal/run-repository.js";
import { hasEnded } from "../../durable/lifecycle/decide.js";
import type { Chooser } from "./path.js";
import { Trial, type Scenario } from "./trial.js";

/** How a trial has come to its end. */
export type TrialEnd =
  | { readonly kind: "ended" }
  /** It has held something back for what never came, and so is no order of its own. */
  | { readonly kind: "infeasible"; readonly isCertain: boolean }
  /** It would never end. */
  | { readonly kind: "stuck"; readonly error: GraphError };

export interface TrialResult {
  readonly trial: Trial;
  readonly end: TrialEnd;
}

/** Runs one trial in a virtual time of its own. It rejects for real I/O and bad input. */
export const runTrial = (
  scenario: Scenario,
  chooser: Chooser,
  isTraced: boolean,
): Promise<TrialResult> =>
  inVirtualTime("explore()", scenario.now, (time) => {
    const io = new RealIo();
    return io.during(async () => {
      const trial = new Trial(scenario, time, io, chooser, isTraced);
      return { trial, end: await new Driver(trial, time, io, scenario.maxEvents).drive() };
    });
  });

/** Lets one thing happen at a time, each when all that follows from the last has come to rest. */
class Driver {
  private timers = 0;

  constructor(
    private readonly trial: Trial,
    private readonly time: VirtualTime,
    private readonly io: RealIo,
    private readonly maxEvents: number,
  ) {}

  async drive(): Promise<TrialEnd> {
    await this.makeContext();
    const end = await this.runToEnd().finally(() => this.trial.environment.close());
    // A node that has ignored its signal may still do something.
    for (let left = LAST_TIMERS; end.kind === "ended" && left > 0; left--) {
      if (this.time.fireNext(Infinity) !== "fired") break;
      await this.time.settle();
    }
    return end;
  }

  private get isEndless(): boolean {
    return this.timers + this.trial.commits > this.maxEvents;
  }

  /** `context()` may set timers, which nothing else would fire. */
  private async makeContext(): Promise<void> {
    let isMade = false;
    const made = this.trial.begin().finally(() => {
      isMade = true;
    });
    // Its failure is thrown below.
    made.catch(() => {});
    await this.time.settle();
    while (!isMade && this.timers < this.maxEvents) {
      if (this.time.fireNext(Infinity) !== "fired") break;
      this.timers++;
      await this.time.settle();
    }
    await made;
  }

  private async runToEnd(): Promise<TrialEnd> {
    const { trial } = this;
    const { scheduler, environment } = trial;
    let idleTurns = 0;
    while (true) {
      await this.comeToRest();
      if (!environment.maySteer && (await trial.isOver(true))) return { kind: "ended" };
      if (this.isEndless) return this.endless();
      const hasMoved = scheduler.next(() => trial.isMoreToCome) || this.letTimePass();
      idleTurns = hasMoved ? 0 : idleTurns + 1;
      if (idleTurns <= SPARE_TURNS) continue;
      if (scheduler.isHoldingBack) return { kind: "infeasible", isCertain: true };
      return (await trial.isOver(false)) ? { kind: "ended" } : this.standstill();
    }
  }

  /** Does all that takes neither time nor a decision. */
  private async comeToRest(): Promise<void> {
    const { trial, time, io } = this;
    let polledAt = -1;
    while (!this.isEndless) {
      await time.settle();
      const real = io.look(() => trial.tracker.steps());
      if (real) throw refusal("INVALID_GRAPH", realIoText(real.step, real.kind), real.step);
      if (trial.refusal) throw trial.refusal.error;
      if (io.pool.isBusy || (await trial.recover()) || trial.advanceCancel()) continue;
      if (time.fireDue()) {
        this.timers++;
        continue;
      }
      const mayPoll = polledAt !== trial.commits;
      polledAt = trial.commits;
      if ((mayPoll && (await trial.takeWhatIsDue())) || (await trial.environment.look())) continue;
      return trial.trace?.look((runId) => trial.tracker.stepsOf(runId));
    }
  }

  private letTimePass(): boolean {
    const { trial, time, io } = this;
    if (trial.scheduler.isHoldingBack && !trial.isMoreToCome) return false;
    const real = io.nextTimer(() => trial.tracker.steps());
    const outcome = time.fireNext(real?.due ?? Infinity);
    if (real && outcome !== "fired")
      throw refusal("INVALID_GRAPH", realTimerText(real.step), real.step);
    if (outcome === "fired") this.timers++;
    return outcome === "fired";
  }

  private endless(): TrialEnd {
    if (this.trial.scheduler.isHoldingBack) return { kind: "infeasible", isCertain: false };
    const why = `the run has not ended after ${this.maxEvents} commits and timers. If it does end, raise maxEvents.`;
    return {
      kind: "stuck",
      error: refusal("LIMIT_EXCEEDED", why, busyOf(this.trial.tracker.steps())[0]),
    };
  }

  private async standstill(): Promise<TrialEnd> {
    const { tracker, store, lastError } = this.trial;
    const busy = busyOf(tracker.steps());
    if (busy.length > 0)
      return {
        kind: "stuck",
        error: refusal("INVALID_GRAPH", `${standstillText(busy)}.`, busy[0]),
      };
    const repository = new RunRepository(store);
    for (const record of await store.list({})) {
      if (hasEnded(record)) continue;
      const { index } = await repository.read(record);
      const { interrupts, waits = [] } = index.describe(index.openIds());
      const [question] = interrupts;
      const wait = waits.find(({ name }) => name !== undefined);
      const what = question
        ? "an answer, and none comes. Give it in onInterrupt"
        : wait && `the notice ${quote(wait.name!)}, and none comes. Give it in notices`;
      if (!what) continue;
      const { node } = question ?? wait!;
      const message = `explore(): node ${quote(node)} waits for ${what}.`;
      return { kind: "stuck", error: new GraphError("UNANSWERED_INTERRUPT", message, { node }) };
    }
    const message = "explore(): a run has not ended, and nothing is left that could move it.";
    return { kind: "stuck", error: new GraphError("INVALID_GRAPH", message, { cause: lastError }) };
  }
}

const refusal = (code: GraphErrorCode, why: string, step?: StepView): GraphError =>
  new GraphError(code, `explore(): ${why}`, { node: step?.node.name, path: step?.path });
