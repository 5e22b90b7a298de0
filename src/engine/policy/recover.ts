import { catchError, type MonoTypeOperatorFunction } from "rxjs";
import type { UserFunction } from "../../plan/plan.js";
import { callNode$ } from "../step/call-node.js";
import { asThrown } from "../model/failures.js";
import { regainPlace } from "./limit-concurrency.js";
import type { Step } from "../step/step.js";

/** Lets a node's `onError` stand in for its last attempt. */
export function recover(step: Step, onError: UserFunction): MonoTypeOperatorFunction<Step> {
  return catchError((failure: unknown) => {
    const error = asThrown(failure);
    step.run.seam?.discard(step, error);
    step.discardAttempt();
    step.isRecovering = true;
    const standIn: UserFunction = (state, ctx) => onError(error, state, ctx);
    return callNode$(step, standIn, "The onError of").pipe(regainPlace(step));
  });
}
