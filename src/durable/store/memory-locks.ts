import type { MemoryRun, MemoryRuns } from "./memory-runs.js";

/** The lines of a memory store's locks. */
export class MemoryLocks {
  /** By key, the runs that wait, in their order. */
  private readonly lines = new Map<string, Set<MemoryRun>>();

  constructor(private readonly runs: MemoryRuns) {}

  join(run: MemoryRun): void {
    if (!run.lock) return;
    const { key } = run.lock;
    this.lines.set(key, (this.lines.get(key) ?? new Set()).add(run));
    run.awaitsLock = true;
    this.runs.schedule(run);
    this.passOn(run);
  }

  /** Call for a run that has not ended so far. */
  leave(run: MemoryRun): void {
    if (!run.lock) return;
    if (run.awaitsLock) this.lines.get(run.lock.key)!.delete(run);
    else this.runs.setHoldsLock(run, false);
    run.awaitsLock = undefined;
    this.passOn(run);
  }

  /** Gives a run's lock to those at the head of its line, as far as their counts allow. */
  passOn({ lock }: MemoryRun): void {
    const line = lock && this.lines.get(lock.key);
    if (!line) return;
    for (const next of line) {
      if (next.awaitsTurn) continue;
      if (this.runs.holdersOf(lock.key).size >= next.lock!.count) break;
      line.delete(next);
      next.awaitsLock = undefined;
      this.runs.setHoldsLock(next, true);
      this.runs.schedule(next);
    }
    if (line.size === 0) this.lines.delete(lock.key);
  }
}
