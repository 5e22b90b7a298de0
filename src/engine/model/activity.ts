import type { Trampoline } from "../rx/trampoline.js";
import type { StepView } from "./port.js";

/** Knows whether anything in a run can still move by itself, and tells when nothing can. */
export class Activity {
  isDraining = false;
  private readonly busy = new Set<object>();
  private readonly delayed = new Set<object>();
  private isChecking = false;

  constructor(
    private readonly trampoline: Trampoline,
    private readonly onIdle: () => void,
  ) {}

  /** Call whenever a step's status has changed. */
  track(step: StepView): void {
    if (step.status === "delayed") this.delayed.add(step);
    else this.delayed.delete(step);
    if (step.status === "working" || step.status === "routing") this.begin(step);
    else this.end(step);
  }

  begin(work: object): void {
    this.busy.add(work);
  }

  end(work: object): void {
    this.busy.delete(work);
    this.check();
  }

  /** Lets the running steps finish, and starts no more. */
  drain(): void {
    this.isDraining = true;
    this.check();
  }

  private get isIdle(): boolean {
    return this.busy.size === 0 && (this.isDraining || this.delayed.size === 0);
  }

  /** Looks once the trampoline has nothing else to do, since its tasks may start further steps. */
  check(): void {
    if (this.isChecking || !this.isIdle) return;
    this.isChecking = true;
    this.trampoline.push(() => {
      this.isChecking = false;
      if (!this.trampoline.isEmpty) this.check();
      else if (this.isIdle) this.onIdle();
    });
  }
}
