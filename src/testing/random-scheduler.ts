import type { RunHandle, StepView as Step } from "../engine/index.js";
import { Gate } from "./gate.js";
import { laneName } from "./lane-name.js";

/** Routers and answers to interrupts come without notice, so a wait looks again this often. */
const POLL = 1;

/** Lets the steps of one run finish one by one, in a random order. */
export class RandomScheduler {
  /** The steps that it has let finish. */
  readonly order: string[] = [];
  readonly gate = new Gate(() => this.run, {
    entered: (step) => this.justStarted.push(step),
    held: () => this.wake(),
  });
  /** The steps that have started since one last finished. */
  private justStarted: Step[] = [];
  /** The chance of going on with those. Without it, a long branch would never overtake a short one. */
  private readonly momentum: number;
  private run!: RunHandle;
  private isOver = false;
  private wake = () => {};

  constructor(
    private readonly random: () => number,
    private readonly patience: number,
  ) {
    this.momentum = random() < 0.5 ? 0 : 1 - 0.5 ** (7 * random());
  }

  /** Call it before the run starts. */
  attach(run: RunHandle): void {
    this.run = run;
  }

  /** For virtual time, which comes to a stop when all that can be done is. False if none is held. */
  releaseOne(): boolean {
    const step = this.choose((step) => this.isHeld(step));
    if (step) this.release(step);
    return step !== undefined;
  }

  /** Lets steps finish in real time, until it is stopped. */
  async releaseInRealTime(): Promise<void> {
    while (!this.isOver) {
      await this.waitFor(() => this.candidates().length > 0, Infinity);
      await this.waitFor(() => this.isSteady, this.patience);
      const chosen = this.choose((step) => this.canFinish(step));
      if (!chosen) continue;
      const isDone = (step: Step) => this.isHeld(step);
      await this.waitFor(() => isDone(chosen) || !this.canFinish(chosen), this.patience);
      // The chosen one may be waiting for one that is held, or for what follows it.
      const step = isDone(chosen) ? chosen : this.pick(this.candidates().filter(isDone));
      if (step) this.release(step);
    }
  }

  stop(): void {
    this.isOver = true;
    this.wake();
  }

  private release(step: Step): void {
    const name = laneName(step.path, step.node.name);
    this.order.push(step.status === "routing" ? `${name} (router)` : name);
    this.justStarted = [];
    this.gate.release(step);
  }

  private isHeld(step: Step): boolean {
    return this.gate.isHeld(step);
  }

  private get isSteady(): boolean {
    const routing = this.run.steps().filter(({ status }) => status === "routing");
    return routing.length > 0 ? routing.every((step) => this.isHeld(step)) : this.run.isSteady;
  }

  private choose(may: (step: Step) => boolean): Step | undefined {
    const justStarted = this.justStarted.filter(may);
    const goesOn = this.random() < this.momentum && justStarted.length > 0;
    return this.pick(goesOn ? justStarted : this.gate.steps.filter(may));
  }

  private pick(steps: readonly Step[]): Step | undefined {
    return steps[Math.floor(this.random() * steps.length)];
  }

  private candidates(): Step[] {
    return this.gate.steps.filter((step) => this.canFinish(step));
  }

  /** After an interrupt, a step may need a place that a held one has. */
  private canFinish(step: Step): boolean {
    if (this.isHeld(step)) return true;
    return this.gate.has(step) && step.status !== "queued";
  }

  private async waitFor(condition: () => boolean, most: number): Promise<void> {
    const giveUpAt = Date.now() + most;
    while (!this.isOver && !condition() && Date.now() < giveUpAt) {
      const timer = setTimeout(() => this.wake(), POLL);
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
      clearTimeout(timer);
    }
  }
}
