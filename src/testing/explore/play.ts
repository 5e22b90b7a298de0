import type { StepView } from "../../engine/index.js";
import { GraphError, type GraphErrorCode } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { RealIo } from "../simulation/real-io.js";
import { busyOf, realIoText, realTimerText, standstillText } from "../simulation/refusals.js";
import { LAST_TIMERS, SPARE_TURNS } from "../simulation/simulation.js";
import { inVirtualTime, type VirtualTime } from "../simulation/virtual-time.js";
import { RunRepository } from "../../durable/journal/run-repository.js";
import { hasEnded } from "../../durable/lifecycle/decide.js";
import type { Guide } from "./path.js";
import { Trial, type Subject } from "./trial.js";

/** How a trial has come to its end. */
export type Finish =
  | { readonly is: "over" }
  /** It has held something back for what never came, and so is no order of its own. */
  | { readonly is: "void"; readonly isCertain: boolean }
  /** It would never end. */
  | { readonly is: "stuck"; readonly error: GraphError };

export interface Played {
  readonly trial: Trial;
  readonly finish: Finish;
}

/** Plays one trial in a virtual time of its own. It rejects for real I/O and bad input. */
export const play = (subject: Subject, guide: Guide, isTraced: boolean): Promise<Played> =>
  inVirtualTime("explore()", subject.now, (time) => {
    const io = new RealIo();
    return io.during(async () => {
      const trial = new Trial(subject, time, io, guide, isTraced);
      return { trial, finish: await new Driver(trial, time, io, subject.maxEvents).drive() };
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

  async drive(): Promise<Finish> {
    await this.makeWorld();
    const finish = await this.runToEnd().finally(() => this.trial.outside.close());
    // A node that has ignored its signal may still do something.
    for (let left = LAST_TIMERS; finish.is === "over" && left > 0; left--) {
      if (this.time.fireNext(Infinity) !== "fired") break;
      await this.time.settle();
    }
    return finish;
  }

  private get isEndless(): boolean {
    return this.timers + this.trial.commits > this.maxEvents;
  }

  /** `context()` may set timers, which nothing else would fire. */
  private async makeWorld(): Promise<void> {
    let isMade = false;
    const made = this.trial.begin().finally(() => (isMade = true));
    made.catch(() => {});
    do await this.time.settle();
    while (!isMade && ++this.timers <= this.maxEvents && this.time.fireNext(Infinity) === "fired");
    await made;
  }

  private async runToEnd(): Promise<Finish> {
    const { trial } = this;
    const { ready, outside } = trial;
    for (let idleTurns = 0; ;) {
      await this.comeToRest();
      if (!outside.maySteer && (await trial.isOver(true))) return { is: "over" };
      if (this.isEndless) return this.endless();
      const hasMoved = ready.next(() => trial.isMoreToCome) || this.letTimePass();
      idleTurns = hasMoved ? 0 : idleTurns + 1;
      if (idleTurns <= SPARE_TURNS) continue;
      if (ready.isHoldingBack) return { is: "void", isCertain: true };
      return (await trial.isOver(false)) ? { is: "over" } : this.standstill();
    }
  }

  /** Does all that takes neither time nor a decision. */
  private async comeToRest(): Promise<void> {
    const { trial, time, io } = this;
    for (let polledAt = -1; !this.isEndless;) {
      await time.settle();
      const real = io.look(() => trial.family.steps());
      if (real) throw refusal("INVALID_GRAPH", realIoText(real.step, real.kind), real.step);
      if (trial.refusal) throw trial.refusal.error;
      if (io.pool.isBusy || (await trial.recover()) || trial.advanceCancel()) continue;
      if (time.fireDue()) {
        this.timers++;
        continue;
      }
      const mayPoll = polledAt !== trial.commits;
      polledAt = trial.commits;
      if ((mayPoll && (await trial.takeWhatIsDue())) || (await trial.outside.look())) continue;
      return trial.trace?.look((runId) => trial.family.stepsOf(runId));
    }
  }

  private letTimePass(): boolean {
    const { trial, time, io } = this;
    if (trial.ready.isHoldingBack && !trial.isMoreToCome) return false;
    const real = io.nextTimer(() => trial.family.steps());
    const outcome = time.fireNext(real?.due ?? Infinity);
    if (real && outcome !== "fired")
      throw refusal("INVALID_GRAPH", realTimerText(real.step), real.step);
    if (outcome === "fired") this.timers++;
    return outcome === "fired";
  }

  private endless(): Finish {
    if (this.trial.ready.isHoldingBack) return { is: "void", isCertain: false };
    const why = `the run has not ended after ${this.maxEvents} commits and timers. If it does end, raise maxEvents.`;
    return {
      is: "stuck",
      error: refusal("LIMIT_EXCEEDED", why, busyOf(this.trial.family.steps())[0]),
    };
  }

  private async standstill(): Promise<Finish> {
    const { family, store, trouble } = this.trial;
    const busy = busyOf(family.steps());
    if (busy.length > 0)
      return { is: "stuck", error: refusal("INVALID_GRAPH", `${standstillText(busy)}.`, busy[0]) };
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
      return { is: "stuck", error: new GraphError("UNANSWERED_INTERRUPT", message, { node }) };
    }
    const message = "explore(): a run has not ended, and nothing is left that could move it.";
    return { is: "stuck", error: new GraphError("INVALID_GRAPH", message, { cause: trouble }) };
  }
}

const refusal = (code: GraphErrorCode, why: string, step?: StepView): GraphError =>
  new GraphError(code, `explore(): ${why}`, { node: step?.node.name, path: step?.path });
