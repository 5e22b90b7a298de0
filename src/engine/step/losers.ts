import type { PendingWait } from "./pending-wait.js";
import { WaitPromise } from "./wait-promise.js";

/**
 * Says which of a call's `waitFor`s of one name gets a notice. That is the oldest, unless it may have
 * lost a race unseen, within a wrapper or to plain work, and the node has waited for that name again.
 * It then only goes last, since it may not have lost at all.
 */
export class Losers {
  /** Waits are of one round if nothing has ended between them, and the node has not been idle. */
  private round = 0;

  constructor(private readonly pending: ReadonlySet<PendingWait>) {}

  noteIdle(): void {
    this.round++;
  }

  noteMade(pending: PendingWait): void {
    pending.round = this.round;
    if (pending.request.kind !== "notice") return;
    for (const older of this.pending) {
      if (older.request.name !== pending.request.name) continue;
      const mayHaveLost = older.isOutlived || WaitPromise.isBesideWork(older.promise);
      if (mayHaveLost && older.round !== this.round) older.isReplaced = true;
    }
  }

  /** What ends may beat the waits that were made with it, or any, if it is combined with a wrapper. */
  noteEnding(promise: WaitPromise<unknown>, ended?: PendingWait): void {
    const mayBeatAny = WaitPromise.isBesideWork(promise);
    for (const pending of this.pending) {
      if (pending.isUntouched || pending.request.name === ended?.request.name) continue;
      const isOfItsRound = ended && ended.round === pending.round;
      if (mayBeatAny || isOfItsRound) pending.isOutlived = true;
    }
    this.round++;
  }

  /** The waits in the order in which they are offered a notice. */
  inOrder(waits: readonly PendingWait[]): PendingWait[] {
    return waits.toSorted((a, b) => Number(a.isReplaced) - Number(b.isReplaced));
  }
}
