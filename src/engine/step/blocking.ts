import { asyncScheduler } from "rxjs";
import type { Wait } from "../model/wait.js";
import type { IdleDetector } from "./idle-detector.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { outerWaits, type PendingWait } from "./pending-wait.js";
import { Suspension } from "./suspension.js";
import { WaitPromise } from "./wait-promise.js";
import type { WaitSet } from "./wait-set.js";

/** A node that goes on streaming beside a wait is parked only after so long a silence. */
const STREAM_SILENCE = 1000;
/** How often a node that lingers for its children checks whether its run is draining. */
const DRAIN_CHECK = 500;

/** What becomes of a node none of whose waits can end yet: it is suspended, and if possible parked. */
export class Blocking {
  suspension: Suspension;
  /** The waits that the call was last blocked on. */
  blockedOn: readonly Wait[] = [];
  private streamsUntil = -Infinity;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly attempt: ParkableAttempt,
    private readonly waits: WaitSet,
    private readonly idle: IdleDetector,
  ) {
    this.suspension = new Suspension(attempt);
  }

  /** The node, having gone on after it was parked, has given a delta or a chunk. */
  noteOutput(): void {
    this.streamsUntil = asyncScheduler.now() + STREAM_SILENCE;
  }

  /** The node has made a new wait, so what it had streamed is over. */
  forgetOutput(): void {
    this.streamsUntil = -Infinity;
  }

  /** Unless the step is parked, `wake` is called when one of the waits can end. */
  block(awaited: readonly PendingWait[], wake: () => void): void {
    const { waits } = this;
    const { step } = this.attempt;
    const { inbox, parking } = step.run;
    const blockedOn = outerWaits(awaited);
    const isCalling = waits.calls?.areRunning;
    // Opening a wait tells listeners, which may end the call.
    for (const pending of awaited) if (!waits.hasEnded) pending.open();
    if (waits.hasEnded) return;

    const isStreaming = asyncScheduler.now() < this.streamsUntil;
    const isLingering = !!waits.children?.isLingering;
    // A step that is taken to only wait is parked, or dropped by a rollback.
    const mayBeLeft = parking !== undefined || step.run.ledger !== undefined;
    const racesWork = mayBeLeft && awaited.every(({ isDeadlineOfWork }) => isDeadlineOfWork);
    const isAtWork = waits.effects?.areInFlight || isStreaming || racesWork || isLingering;
    this.blockedOn = blockedOn;
    if (!isAtWork) {
      const rival = this.rivalOf(awaited);
      step.block(blockedOn, isCalling, rival !== undefined);
      if (parking && !isCalling) return step.park(rival);
    }

    if (isStreaming) this.idle.againAt(this.streamsUntil);
    else if (isLingering) this.idle.againAt(asyncScheduler.now() + DRAIN_CHECK);
    this.suspension.begin(blockedOn);
    if (!waits.hasEnded) this.stopWatching = inbox.watch(step, blockedOn, wake);
  }

  /** The node gets no ending before `until`. It waits as it did the first time, so its timeout stands still. */
  holdBack(all: readonly PendingWait[], until: number): void {
    const waits = outerWaits(all.filter(({ isAwaited, mayBlock }) => isAwaited && mayBlock));
    if (waits.length > 0) this.suspension.begin(waits);
    if (!this.waits.hasEnded) this.idle.againAt(until);
  }

  unwatch(): void {
    this.stopWatching?.();
  }

  /** The call is parked or has ended. */
  cancel(): void {
    this.unwatch();
    this.idle.cancelAlarm();
    this.suspension.cancel();
  }

  unpark(): void {
    this.suspension = new Suspension(this.attempt);
  }

  /**
   * Names what may beat these waits unseen: what has just ended, if each is awaited within a wrapper,
   * or plain work, if they are combined with that and no deadline would start the node over.
   */
  private rivalOf(awaited: readonly PendingWait[]): string | undefined {
    const isCombined = awaited.some(({ promise }) => WaitPromise.isCombined(promise));
    if (!isCombined) return this.waits.lastEnded;
    const hasDeadline = awaited.some(({ wait }) => wait!.until !== undefined);
    const isBesideWork = awaited.some(({ promise }) => WaitPromise.isBesideWork(promise));
    return isBesideWork && !hasDeadline ? `work ${this.attempt.step.log.endings}` : undefined;
  }
}
