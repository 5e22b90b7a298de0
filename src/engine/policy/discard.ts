import type { Step } from "../model/step.js";

/** Voids a failed attempt. A retry takes its place after `delay`, or without one `onError`. */
export function discardAttempt(step: Step, error: unknown, delay?: number): void {
  for (const interceptor of step.run.interceptors) interceptor.discard?.(step, error, delay);
  step.forgetFailedEffects();
  step.takeBack();
  step.become("working");
}
