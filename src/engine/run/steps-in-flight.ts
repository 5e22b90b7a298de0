import { ledgerOf } from "../model/ledger.js";
import { inLogicalOrder } from "../model/logical-order.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";

/** A run's steps in logical order, those within a step after that one. Then those that outlast their pass. */
export function stepsInFlight(root: Scope): Step[] {
  const ledger = ledgerOf(root.run);
  const withInner = (step: Step): Step[] => [
    step,
    ...(step.child ? [step.child] : [...step.called]).flatMap(stepsIn),
  ];
  const stepsIn = (scope: Scope): Step[] => {
    if (scope.isHalted && ledger?.rollbacks) return [];
    const steps = scope.steps as Step[];
    return steps.sort((a, b) => inLogicalOrder(a.branch, b.branch)).flatMap(withInner);
  };
  const outlasting = [...(ledger?.outlasting.keys() ?? [])];
  const begun = outlasting.filter((step) => ledger!.debtOf(step)?.hasBegun !== false);
  return [...stepsIn(root), ...begun.flatMap(withInner)];
}
