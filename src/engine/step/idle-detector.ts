import type { Subscription } from "rxjs";
import { setAlarm } from "../rx/alarm.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { turnsOf } from "./turns.js";

/** More promise callbacks than any ordinary code has between two of its waits. */
const MICROTASKS = 100;

/**
 * Calls back when a node is idle: when it has run as far as it can without a timer, I/O or the end
 * of a wait. Only then is it known which waits it has made and awaited.
 *
 * JavaScript has no event for this, so the node counts as idle once a number of microtasks have
 * passed without a sign of it. A timer in their place would never fire on a fake clock, would cost
 * each wait a millisecond, and would let that clock's other timers overtake the wait.
 */
export class IdleDetector {
  private left = 0;
  private alarm: Subscription | undefined;

  constructor(
    private readonly attempt: ParkableAttempt,
    private readonly onIdle: () => void,
  ) {}

  /** The node has done something, or is about to. */
  restart(): void {
    const { step } = this.attempt;
    const isCounting = this.left > 0;
    this.left = MICROTASKS;
    this.cancelAlarm();
    if (step.status === "blocked" || step.status === "nested") step.become("working");
    if (!isCounting) void this.count();
  }

  /** Calls back again at `time`, unless the node does something before. */
  againAt(time: number): void {
    this.cancelAlarm();
    this.alarm = setAlarm(time, () => turnsOf(this.attempt).push(this.onIdle));
  }

  cancelAlarm(): void {
    this.alarm?.unsubscribe();
  }

  private async count(): Promise<void> {
    while (this.left > 0) {
      await undefined;
      this.left--;
    }
    turnsOf(this.attempt).pushAfterAwait(() => {
      if (this.left === 0) this.onIdle();
    });
  }
}
