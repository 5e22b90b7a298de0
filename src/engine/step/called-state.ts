import type { Values } from "../../shared/plain.js";
import { withoutLocals } from "../../state/snapshot.js";
import type { Outcome } from "../model/port.js";
import type { Step } from "../model/step.js";

/** The state of the called graph that a step is in, with its work. Nothing while that graph has other branches. */
export function calledStateAfter({
  step,
  snapshot,
}: Pick<Outcome, "step" | "snapshot">): Values | undefined {
  for (let { scope } = step as Step; scope.live.size === 1; scope = scope.parent!.scope) {
    if (scope.callId) return withoutLocals(snapshot).state;
    snapshot = snapshot.outer!;
  }
  return undefined;
}
