import { catchError, identity, type MonoTypeOperatorFunction } from "rxjs";
import { callNode$ } from "./call-node.js";
import { asThrown } from "./failures.js";
import type { Step } from "./step.js";

/** Lets a node's `onError` stand in for its last attempt. */
export function recover(step: Step): MonoTypeOperatorFunction<Step> {
  const { onError } = step.node.settings;
  if (!onError) return identity;
  return catchError((failure: unknown) => {
    const error = asThrown(failure);
    step.run.seam?.discard(step, error);
    step.discardAttempt();
    return callNode$(step, (state, ctx) => onError(error, state, ctx), "The onError of");
  });
}
