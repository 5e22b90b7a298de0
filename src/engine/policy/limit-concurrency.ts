import { Observable, identity, type MonoTypeOperatorFunction, type Subscriber } from "rxjs";
import { isSubgraph } from "../../plan/plan.js";
import type { Step } from "../model/step.js";
import { Permit } from "../rx/semaphore.js";

/** Holds a step back until its node's cap and the run's have room for it. */
export function limitConcurrency<T>(step: Step): MonoTypeOperatorFunction<T> {
  const { scope, node, run } = step;
  const own = scope.semaphoreOf(node);
  // A subgraph's step takes no place of the run's: its inner steps need them.
  const shared = isSubgraph(node.body) ? [] : scope.semaphores;
  const semaphores = own ? [own, ...shared] : shared;
  if (semaphores.length === 0) return identity;

  const permit = new Permit(semaphores, run.trampoline);
  step.take(permit);
  return (work$) =>
    new Observable((subscriber) => {
      subscriber.add(() => permit.release());
      queue(step, work$, subscriber);
    });
}

/** Holds a retry or `onError` back if the failed attempt had given up its place for a wait. */
export const regainPlace =
  <T>(step: Step): MonoTypeOperatorFunction<T> =>
  (work$) =>
    new Observable((subscriber) => {
      if (!step.permit || step.permit.isHeld) {
        work$.subscribe(subscriber);
      } else {
        step.permit.release();
        queue(step, work$, subscriber);
      }
    });

function queue<T>(step: Step, work$: Observable<T>, subscriber: Subscriber<T>): void {
  const start = () => {
    step.become("working");
    work$.subscribe(subscriber);
  };
  step.become("queued");
  // A subgraph that is under way already was let in by an earlier process.
  step.permit!.acquire(start, step.child !== undefined);
}

/** Keeps a step from starting in a run that is draining. A subgraph that is under way goes on. */
export const unlessDraining =
  <T>(step: Step): MonoTypeOperatorFunction<T> =>
  (work$) =>
    new Observable((subscriber) => {
      if (step.run.activity?.isDraining && !step.child) step.become("withheld");
      else work$.subscribe(subscriber);
    });
