import type { MemoryRun, MemoryRuns } from "./runs.js";
import { SortedSets } from "../../../shared/sorted-set.js";

/** The lines of a memory store's locks. */
export class MemoryLocks {
  /** By key, the runs that wait for a lock and for nothing else. */
  private readonly lines = new SortedSets<MemoryRun>((a, b) => a.lockPlace! - b.lockPlace!);
  private nextPlace = 0;

  constructor(private readonly runs: MemoryRuns) {}

  join(run: MemoryRun): void {
    if (!run.lock) return;
    run.lockPlace = this.nextPlace++;
    run.awaitsLock = true;
    this.runs.schedule(run);
    if (!run.awaitsTurn) this.stopSkipping(run);
    this.passOn(run);
  }

  /** A run is skipped in its lock's line while it awaits its turn on a thread. Call when that has come. */
  stopSkipping(run: MemoryRun): void {
    if (run.lock) this.lines.add(run.lock.key, run);
  }

  /** Call for a run that has not ended so far. */
  leave(run: MemoryRun): void {
    if (!run.lock) return;
    if (!run.awaitsLock) this.runs.setHoldsLock(run, false);
    else if (this.lines.get(run.lock.key).has(run)) this.lines.remove(run.lock.key, run);
    run.awaitsLock = undefined;
    this.passOn(run);
  }

  /** Gives a run's lock to those at the head of its line, as far as their counts allow. */
  passOn({ lock }: MemoryRun): void {
    if (!lock) return;
    for (;;) {
      const [next] = this.lines.get(lock.key).ascending();
      if (!next || this.runs.holdersOf(lock.key).size >= next.lock!.count) return;
      this.lines.remove(lock.key, next);
      next.awaitsLock = undefined;
      this.runs.setHoldsLock(next, true);
      this.runs.schedule(next);
    }
  }
}
