import { Subscription } from "rxjs";
import type { Settlement, StepView, Wait, WaitHandler } from "../engine/index.js";

/** Hears of a plain run's waits, and changes nothing. */
export interface WaitWatcher {
  opened?(step: StepView, wait: Wait): void;
  settled?(step: StepView, wait: Wait, settlement: Settlement): void;
  suspended?(step: StepView): void;
  /** Also when a suspended step is stopped. */
  resumed?(step: StepView): void;
}

/** The same handler, of which `watcher` hears. */
export function watchWaits(handler: WaitHandler, watcher: WaitWatcher): WaitHandler {
  /** When a step's waits change, its new suspension begins before the old one ends. */
  const suspensions = new Map<StepView, number>();
  const count = (step: StepView, change: number): number => {
    const total = (suspensions.get(step) ?? 0) + change;
    if (total > 0) suspensions.set(step, total);
    else suspensions.delete(step);
    return total;
  };
  return {
    open(step, wait, schema) {
      watcher.opened?.(step, wait);
      return handler.open(step, wait, schema);
    },
    refuse: (...args) => handler.refuse(...args),
    settle(step, wait, settlement, notice) {
      watcher.settled?.(step, wait, settlement);
      return handler.settle?.(step, wait, settlement, notice);
    },
    suspend(step, waits) {
      if (count(step, 1) === 1) watcher.suspended?.(step);
      const suspension = new Subscription(() => {
        if (count(step, -1) === 0) watcher.resumed?.(step);
      });
      suspension.add(handler.suspend?.(step, waits));
      return suspension;
    },
  };
}
