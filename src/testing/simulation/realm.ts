/** Some of a simulation's code, whose timers can be ended together: a process that may die, say. */
export class Realm {
  isOver = false;
  /** For each of its timers, the function that clears it. */
  readonly timers = new Set<() => void>();

  constructor(readonly run: <T>(work: () => T) => T) {}

  /** None of its timers fires any more, whenever it is set. */
  end(): void {
    this.isOver = true;
    for (const clear of this.timers) clear();
    this.timers.clear();
  }
}
