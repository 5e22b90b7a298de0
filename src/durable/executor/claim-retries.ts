/** How long after a failure of the store a run is tried again. */
const RETRY_DELAY = 1000;

/**
 * Tries again the runs under which the store has failed, since there may be no other process to find
 * them. A claim whose reply was lost has left a lease, so the tries go on until that has expired.
 */
export class ClaimRetries {
  /** By run, the time up to which it is tried. */
  private readonly deadlines = new Map<string, number>();
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly leaseLength: number,
    private readonly retry: (runId: string) => void,
  ) {}

  add(runId: string): void {
    this.deadlines.set(runId, Date.now() + this.leaseLength);
    this.setTimer();
  }

  delete(runId: string): void {
    this.deadlines.delete(runId);
  }

  clear(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.deadlines.clear();
  }

  private setTimer(): void {
    if (this.timer || this.deadlines.size === 0) return;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      for (const [runId, deadline] of this.deadlines) {
        if (deadline < Date.now()) this.deadlines.delete(runId);
        this.retry(runId);
      }
      this.setTimer();
    }, RETRY_DELAY);
    // A store that is down for good must not keep the process alive. Browsers have no `unref`.
    this.timer.unref?.();
  }
}
