import type { ParkedAttempt, StepView } from "../../engine/index.js";

type Ids = readonly [runId: string, stepId: string];

const isUndoing = (step: StepView | undefined): boolean =>
  step !== undefined && (step.compensates !== undefined || isUndoing(step.parent));

/**
 * The parked attempts that have a signal to abort or a stream to unsubscribe from. They are held
 * weakly, so a run that only sleeps costs nothing here once its attempt has been collected.
 */
export class ParkedAttempts {
  private readonly runs = new Map<string, Map<string, WeakRef<ParkedAttempt>>>();
  private readonly collected = new FinalizationRegistry<Ids>(([runId, stepId]) => {
    if (!this.runs.get(runId)?.get(stepId)?.deref()) this.forget(runId, stepId);
  });

  watch(runId: string, attempt: ParkedAttempt): void {
    const stepId = attempt.step.id;
    const steps = this.runs.get(runId) ?? new Map<string, WeakRef<ParkedAttempt>>();
    if (steps.get(stepId)?.deref() === attempt) return;
    this.runs.set(runId, steps.set(stepId, new WeakRef(attempt)));
    this.collected.register(attempt, [runId, stepId]);
  }

  dropStep(runId: string, stepId: string): void {
    const attempt = this.runs.get(runId)?.get(stepId)?.deref();
    this.forget(runId, stepId);
    attempt?.drop();
  }

  dropRun(runId: string, sparesCompensations = false): void {
    for (const [stepId, attempt] of this.runs.get(runId) ?? []) {
      const isSpared = sparesCompensations && isUndoing(attempt.deref()?.step);
      if (!isSpared) this.dropStep(runId, stepId);
    }
  }

  dropAll(): void {
    for (const runId of this.runs.keys()) this.dropRun(runId);
  }

  private forget(runId: string, stepId: string): void {
    const steps = this.runs.get(runId);
    if (steps?.delete(stepId) && steps.size === 0) this.runs.delete(runId);
  }
}
