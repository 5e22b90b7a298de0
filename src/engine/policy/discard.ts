import { isSubgraph } from "../../plan/plan.js";
import type { Step } from "../model/step.js";
import { catchUp } from "./steer.js";

/** Voids a failed attempt. A retry takes its place after `delay`, or without one `onError`. */
export function discardAttempt(step: Step, error: unknown, delay?: number): void {
  for (const interceptor of step.run.interceptors) interceptor.discard?.(step, error, delay);
  step.forgetFailedEffects();
  step.notebook?.clear();
  step.takeBack();
  // The inputs that its inner steps took are not the attempt's, and so stand.
  if (isSubgraph(step.node.body)) catchUp(step, inputsAfterFailure(step));
  step.become("working");
}

const inputsAfterFailure = (step: Step): number | undefined =>
  step.run.interceptors
    .map((interceptor) => interceptor.inputsAfterFailure?.(step))
    .find((count) => count !== undefined);
