import { Observable, identity, type MonoTypeOperatorFunction } from "rxjs";
import { isSubgraph } from "../../plan/plan.js";
import { Permit } from "../rx/semaphore.js";
import type { Step } from "../step/step.js";

/** Holds a step back until its node's cap and the run's have room for it. */
export function limitConcurrency(step: Step): MonoTypeOperatorFunction<Step> {
  const { scope, node, run } = step;
  const ownGate = scope.gateOf(node);
  // A subgraph's step takes no place of the run's: its inner steps need them.
  const sharedGates = isSubgraph(node.body) ? [] : scope.gates;
  const gates = ownGate ? [ownGate, ...sharedGates] : sharedGates;
  if (gates.length === 0) return identity;

  return (work$) =>
    new Observable((subscriber) => {
      step.ticket = new Permit(gates, run.queue);
      subscriber.add(() => step.ticket!.release());
      step.ticket.acquire(() => work$.subscribe(subscriber), step.wasAdmitted);
    });
}

/** Holds a retry or `onError` back if the failed attempt had given up its place for an interrupt. */
export const regainPlace =
  (step: Step): MonoTypeOperatorFunction<Step> =>
  (work$) =>
    new Observable((subscriber) => {
      const start = () => void work$.subscribe(subscriber);
      if (!step.ticket || step.ticket.isInside) return start();
      step.ticket.release();
      step.ticket = step.ticket.renewed();
      step.ticket.acquire(start);
    });
