import { finalize, type MonoTypeOperatorFunction } from "rxjs";
import type { StepView } from "../../engine/index.js";

/** Finds the step for a node or a middleware, which is told only its id. */
export class StepsInFlight {
  private readonly steps = new Map<string, StepView>();

  get(stepId: string): StepView {
    return this.steps.get(stepId)!;
  }

  /** Keeps the step from now until its stream ends. By then a retry may have taken its id. */
  track<T>(step: StepView): MonoTypeOperatorFunction<T> {
    this.steps.set(step.id, step);
    return finalize(() => {
      if (this.steps.get(step.id) === step) this.steps.delete(step.id);
    });
  }
}
