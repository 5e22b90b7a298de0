/** Some of a simulation's code, whose timers can be ended together: a process that may die, say. */
export class TimerGroup {
  isOver = false;
  /** By the id of each timer that is set, the function that clears it. */
  readonly timers = new Map<number, () => void>();

  constructor(readonly run: <T>(work: () => T) => T) {}

  /** None of its timers fires any more, whenever it is set. */
  end(): void {
    this.isOver = true;
    for (const clear of this.timers.values()) clear();
    this.timers.clear();
  }
}
