import { asyncScheduler, type Subscription } from "rxjs";
import type { Step } from "../model/step.js";

/** More promise callbacks than any ordinary code has between two of its waits. */
const MICROTASKS = 100;
/** How long a running `once` may hold a step's waits up. It may itself be waiting for one of them. */
const EFFECT_GRACE = 5000;

/**
 * Calls back when a node has gone as far as it can by itself. It counts microtasks, since a timer
 * would never fire on a fake clock, and would cost each answer a millisecond.
 */
export class Lull {
  /** Whether the running effects have had their time since the node last did anything. */
  isGraceOver = false;
  private left = 0;
  private grace: Subscription | undefined;

  constructor(
    private readonly step: Step,
    private readonly onLull: () => void,
  ) {}

  /** The node has done something, or is about to. */
  restart(): void {
    const isCounting = this.left > 0;
    this.left = MICROTASKS;
    this.isGraceOver = false;
    this.cancelGrace();
    const { status } = this.step;
    if (status === "blocked" || status === "nested") this.step.become("working");
    if (!isCounting) void this.count();
  }

  /** Calls back again if nothing happens for a long time. */
  afterGrace(): void {
    this.grace = asyncScheduler.schedule(() => {
      this.isGraceOver = true;
      this.step.run.trampoline.push(this.onLull);
    }, EFFECT_GRACE);
  }

  cancelGrace(): void {
    this.grace?.unsubscribe();
  }

  private async count(): Promise<void> {
    for (; this.left > 0; this.left--) await undefined;
    this.step.run.trampoline.pushAfterAwait(() => void (this.left > 0 || this.onLull()));
  }
}
