import { failure, siteText } from "../model/failures.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";

/** Counts a step against `maxTurns`, in its own graph and each around it. False if one is spent. */
export function takeTurn(step: Step): boolean {
  for (let scope: Scope | undefined = step.scope; scope; scope = scope.parent?.scope) {
    const { maxTurns = Infinity } = scope.limits;
    scope.turns++;
    if (scope.turns <= maxTurns) continue;
    // A journal says itself where a run that has something to undo was stopped.
    if (step.run.ledger?.isReplaying(step.scope)) continue;
    const message =
      `${siteText(step)} would be step ${scope.turns}, past maxTurns (${maxTurns}). ` +
      "Give the loop a way out, or raise the maxTurns option.";
    // A pass that has stopped can fail no more, and what is let finish in it must not go on for ever.
    const failing = scope.isHalted ? step.scope : scope;
    failing.fail(failure("MAX_TURNS", message, step));
    if (step.run.ledger && !step.scope.isHalted) {
      // It is within a step that is let finish.
      scope.turns = 0;
      return true;
    }
    step.become("ended");
    return false;
  }
  return true;
}
