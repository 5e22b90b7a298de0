import { asyncScheduler } from "rxjs";
import type { StepLog } from "../model/step-log.js";
import type { Detour } from "../model/wait.js";

/** Work that is done again gets twice the time that it took before, and this much more. */
const SPARE_TIME = 5000;

/**
 * Keeps a race won. When plain work beats a wait, nothing is stored of that but the call that the
 * node makes next: a wait or an effect, which notes its `Detour`. A node that starts over does the
 * work again, and until it has made that call again, it is given nothing that came later.
 */
export class Detours {
  /** Whether the node has been idle before. Plain work may have a part in all that it does after that. */
  hasBeenIdle = false;
  private readonly startedAt = asyncScheduler.now();
  /** Those of earlier attempts that this one has yet to make, in their order. */
  private ahead: (readonly [id: string, Detour])[];

  constructor({ detours }: StepLog, isOwn: (id: string) => boolean) {
    this.ahead = [...(detours ?? [])].filter(([id]) => isOwn(id));
    this.ahead.sort(([, a], [, b]) => a.after - b.after || a.took - b.took);
  }

  /** What to note of a call that is made now, beside others that have not ended. */
  take({ endings }: StepLog): Detour | undefined {
    if (!this.hasBeenIdle) return undefined;
    return { after: endings, took: asyncScheduler.now() - this.startedAt };
  }

  /** The node has made this call again. It will not make those before it any more. */
  reach(id: string): void {
    this.ahead.splice(0, this.ahead.findIndex(([own]) => own === id) + 1);
  }

  /** The node has gone another way than before. */
  leave(): void {
    this.ahead = [];
  }

  /** The time until which the ending with this place in the step's order is held back, if it is. */
  holdUntil(order: number): number | undefined {
    const detour = this.ahead[0]?.[1];
    if (!detour || order < detour.after) return undefined;
    const until = this.startedAt + 2 * detour.took + SPARE_TIME;
    if (asyncScheduler.now() < until) return until;
    this.leave();
    return undefined;
  }
}
