import type { Subscription } from "rxjs";
import { setAlarm } from "../rx/alarm.js";
import type { Seat } from "./seat.js";
import { turnsOf } from "./turns.js";

/** More promise callbacks than any ordinary code has between two of its waits. */
const MICROTASKS = 100;

/**
 * Calls back when a node has gone as far as it can at once. It counts microtasks, since a timer
 * would never fire on a fake clock, and would cost each answer a millisecond.
 */
export class Lull {
  private left = 0;
  private alarm: Subscription | undefined;

  constructor(
    private readonly seat: Seat,
    private readonly onLull: () => void,
  ) {}

  /** The node has done something, or is about to. */
  restart(): void {
    const { step } = this.seat;
    const isCounting = this.left > 0;
    this.left = MICROTASKS;
    this.cancelAlarm();
    if (step.status === "blocked" || step.status === "nested") step.become("working");
    if (!isCounting) void this.count();
  }

  /** Calls back again at `time`, unless the node does something before. */
  againAt(time: number): void {
    this.cancelAlarm();
    this.alarm = setAlarm(time, () => turnsOf(this.seat).push(this.onLull));
  }

  cancelAlarm(): void {
    this.alarm?.unsubscribe();
  }

  private async count(): Promise<void> {
    for (; this.left > 0; this.left--) await undefined;
    turnsOf(this.seat).pushAfterAwait(() => {
      if (this.left === 0) this.onLull();
    });
  }
}
