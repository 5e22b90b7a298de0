import type { Remembered } from "../model/remembered.js";
import type { EffectResult } from "../model/wait.js";
import { mayBeWithin } from "../rx/async-trace.js";
import type { PendingWait } from "./pending-wait.js";
import type { EffectRequest } from "./wait-request.js";

/** A `ctx.once` that has not ended, and what its effect has done so far. */
export class RunningEffect {
  /** The waits that its effect has made, as against those that the node made beside it. */
  readonly made: PendingWait[] = [];
  /** Those, and the node's own that its effect has awaited. */
  readonly awaited = new Set<PendingWait>();
  /** The number of failures of each key that has failed within its effect. */
  readonly innerFailures = new Map<string, number>();
  remembered: Remembered[] = [];
  /** Present if this call runs the effect, and does not only wait for an earlier attempt's. */
  result: Promise<EffectResult> | undefined;
  /** Whether this call has stored that it is about to run the effect. */
  hasIntent = false;
  hasFailed = false;
  /** Whether the step has forgotten it, so that the next attempt runs the effect anew. */
  isDisowned = false;
  /** Whether it has been parked, after which what it sets off cannot be told from the node's. */
  isUntraced = false;

  constructor(
    readonly request: EffectRequest,
    /** The effects that it may be within. */
    readonly outer: readonly RunningEffect[],
  ) {}

  /** It may need a wait to end, and so may never end once its attempt has. */
  get isBlocked(): boolean {
    return this.openWaits.length > 0;
  }

  /** Whether it may be at work, which a pause would make it do again. */
  get isInFlight(): boolean {
    return this.openWaits.every(({ isLimitOfWork }) => isLimitOfWork);
  }

  /** Whether the code that is running now may be part of its effect. */
  get mayBeCalling(): boolean {
    return this.isUntraced || mayBeWithin(this);
  }

  private get openWaits(): PendingWait[] {
    return [...this.awaited].filter((wait) => !wait.isDelivered && wait.isAwaited && wait.mayBlock);
  }
}
