import { asyncScheduler, noop } from "rxjs";
import { deepCopy } from "../../shared/content.js";
import type { Offer } from "../model/inbox.js";
import type { Notice, Settlement } from "../model/wait.js";
import { Blocking } from "./blocking.js";
import { IdleDetector } from "./idle-detector.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { isOuter, outerWaits, type PendingWait } from "./pending-wait.js";
import { turnsOf } from "./turns.js";
import type { WaitSet } from "./wait-set.js";

/** How long an effect in flight may hold up a wait that has ended. It may itself be waiting for that. */
const EFFECT_GRACE = 5000;

/**
 * Gives a node the ends of its waits one at a time, each when the node is idle: first those that an
 * earlier attempt was given, in that order, and then whichever can end first. So a node that starts
 * over sees every race won by the same wait.
 */
export class Delivery {
  readonly blocking: Blocking;
  /** Whether it waits for the handler, for a schema, or for room under the node's concurrency caps. */
  isBusy = false;
  /** Whether a deadline has passed that the node had raced against work, which may still run. */
  hasOutrunWork = false;
  private readonly idle: IdleDetector;
  private lastActiveAt = 0;
  private caughtUpTo = -Infinity;

  constructor(
    private readonly attempt: ParkableAttempt,
    private readonly waits: WaitSet,
  ) {
    this.idle = new IdleDetector(attempt, () => this.deliverNext());
    this.blocking = new Blocking(attempt, waits, this.idle);
  }

  /** Call whenever the node has done something, or one of its waits may be able to end. */
  lookAgain(): void {
    if (this.waits.hasEnded) return;
    if (this.attempt.isParked) return this.unparkIfChanged();
    this.lastActiveAt = asyncScheduler.now();
    if (!this.waits.isEmpty) this.idle.restart();
  }

  /** A parked call has no need of its run while it only awaits again what it was parked on. */
  private unparkIfChanged(): void {
    const blockedOn = new Set(this.blocking.blockedOn);
    const isNew = (pending: PendingWait) =>
      pending.request.kind !== "call" && pending.isAwaited && !blockedOn.has(pending.wait!);
    if (this.waits.all.some(isNew)) this.attempt.whenUnparked(noop);
  }

  private deliverNext(): void {
    const { attempt, waits, blocking } = this;
    if (waits.hasEnded || this.isBusy || attempt.isParked) return;
    waits.detours.hasBeenIdle = true;
    waits.losers.noteIdle();
    if (waits.isEmpty) return;
    blocking.unwatch();
    const { step } = attempt;
    const children = waits.children?.next ?? [];
    const candidates = [...waits.pending, ...children];

    const { first, order } = this.firstToHaveEnded(candidates);
    const heldUntil = waits.detours.holdUntil(order) ?? this.heldByEffectUntil(order);
    if (heldUntil !== undefined) return blocking.holdBack(candidates, heldUntil);
    if (first) return this.replay(first);

    const failed = candidates.find(({ failure }) => failure);
    if (failed) return this.deliver(failed, () => failed.reject(failed.failure));

    // No other wait could use a child's end, so it is taken even after a lost race.
    const awaited = [...[...waits.pending].filter(({ isAwaited }) => isAwaited), ...children];
    const offer = step.run.inbox.earliest(step, outerWaits(waits.losers.inOrder(awaited)));
    if (offer) return this.accept(offer, awaited);

    const blockers = [...awaited, ...(waits.children?.blockers ?? [])];
    if (blockers.some(({ mayBlock }) => mayBlock)) blocking.block(blockers, () => this.lookAgain());
  }

  /** Of those whose end the step has kept, the first, and its place in the step's order. */
  private firstToHaveEnded(candidates: readonly PendingWait[]) {
    const { log } = this.attempt.step;
    let first: PendingWait | undefined;
    let order = Infinity;
    for (const pending of candidates) {
      const own = log.orderOf(pending.wait?.id);
      if (own >= order) continue;
      first = pending;
      order = own;
    }
    return { first, order };
  }

  /** After an effect in flight, the node may yet make a wait that ended before this place in the order. */
  private heldByEffectUntil(order: number): number | undefined {
    const { effects, matcher } = this.waits;
    if (!effects?.areInFlight || !matcher.hasUnmatchedBefore(order)) return undefined;
    const until = this.lastActiveAt + EFFECT_GRACE;
    return asyncScheduler.now() < until ? until : undefined;
  }

  /** Delivers an end that the step has kept. */
  private replay(pending: PendingWait): void {
    const { settled } = this.attempt.step.log;
    const { settlement, stored } = settled.get(pending.wait!.id)!;
    if (this.awaitsSchema(pending, settlement, settlement)) return;
    // A final state is frozen, so it needs no copy.
    const handOver = this.read(pending, isOuter(pending) ? deepCopy(settlement) : settlement);
    if (handOver) this.deliver(pending, handOver, stored);
    else settled.delete(pending.wait!.id);
  }

  /** Takes a new end from the inbox or the clock, has it stored, and delivers it. */
  private accept(offer: Offer, awaited: readonly PendingWait[]): void {
    const { step } = this.attempt;
    const { inbox, waitHandler } = step.run;
    const { wait, arrival } = offer;
    // A message that came before the deadline may be in the store, and not yet in the inbox.
    const mayBeBeaten =
      !arrival &&
      (!!this.waits.children || awaited.some(({ request }) => request.kind !== "sleep"));
    if (mayBeBeaten && waitHandler.catchUp && this.caughtUpTo < wait.until!) {
      this.caughtUpTo = asyncScheduler.now();
      return this.after(waitHandler.catchUp(), () => this.lookAgain());
    }
    const pending = awaited.find((pending) => pending.wait === wait)!;
    const settlement = arrival ? { byTime: false, value: arrival.value } : { byTime: true };
    if (arrival && this.awaitsSchema(pending, settlement, arrival)) return;
    inbox.take(offer);
    inbox.release(step);
    const kept = deepCopy(settlement);
    const handOver = this.read(pending, settlement, arrival?.notice);
    if (!handOver) return;
    const stored = waitHandler.settle?.(step, wait, kept, arrival?.notice);
    step.log.settle(wait.id, kept, stored);
    this.hasOutrunWork ||= step.run.parking !== undefined && pending.isDeadlineOfWork;
    this.deliver(pending, handOver, stored);
  }

  /** Starts the check of a value against the wait's schema, if that is still to do, and then tries again. */
  private awaitsSchema(pending: PendingWait, settlement: Settlement, source: object): boolean {
    const checking = pending.check(settlement, source);
    if (checking) this.after(checking, () => this.deliverNext());
    return checking !== undefined;
  }

  /** Gives the function that settles the node's promise. Nothing if the value does not fit. */
  private read(pending: PendingWait, settlement: Settlement, notice?: Notice) {
    const { step } = this.attempt;
    const reading = pending.read(settlement);
    if ("handOver" in reading) return reading.handOver;
    step.run.waitHandler.refuse(step, pending.wait!, reading.refusal, notice);
    this.lookAgain();
    return undefined;
  }

  /** The node goes on once the end is stored, and it has room under its concurrency caps again. */
  private deliver(pending: PendingWait, handOver: () => void, stored?: Promise<void>): void {
    pending.close();
    this.after(stored, () => {
      this.isBusy = true;
      this.blocking.suspension.end(() => {
        this.isBusy = false;
        this.waits.noteDelivered(pending);
        handOver();
        this.lookAgain();
      });
    });
  }

  private after(promise: Promise<void> | undefined, then: () => void): void {
    if (!promise) return then();
    this.isBusy = true;
    void promise.then(() =>
      turnsOf(this.attempt).push(() => {
        this.isBusy = false;
        if (!this.waits.hasEnded) then();
      }),
    );
  }
}
