import { asyncScheduler } from "rxjs";
import { deepCopy, deepEqual } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { Offer } from "../model/inbox.js";
import { effectId } from "../model/step-memory.js";
import type { Detour, EffectEnding, Notice, Settlement, Wait } from "../model/wait.js";
import { Children } from "./children.js";
import { Claims } from "./claims.js";
import { Detours } from "./detours.js";
import { GraphCalls } from "./graph-calls.js";
import { Losers } from "./losers.js";
import { Lull } from "./lull.js";
import { Effects } from "./once.js";
import { PendingWait, isOuter, outerWaits } from "./pending-wait.js";
import type { Seat } from "./seat.js";
import { Suspension } from "./suspension.js";
import { turnsOf } from "./turns.js";
import { WaitPromise, type Audience } from "./wait-promise.js";
import { notAwaited, refusal, type EffectRequest, type WaitRequest } from "./wait-request.js";

/** How long an effect in flight may hold up a wait that has ended. It may itself be waiting for that. */
const EFFECT_GRACE = 5000;
/** A node that goes on streaming beside a wait is parked only after so long a silence. */
const STREAM_SILENCE = 1000;
/** How often a node that lingers for its children looks whether its run is being handed on. */
const DRAIN_CHECK = 500;

/**
 * The questions, sleeps, notices, called graphs, children and effects of one call of a node. They end one at a
 * time, each after the node has done all it can with the one before: first those that an earlier
 * attempt saw end, in that order, and then whichever can end first. A wait that stays open rejects
 * with nothing, so no `catch` in the node can swallow a pause.
 */
export class Waits {
  suspension: Suspension;
  /** The waits that the call was last blocked on. */
  blockedOn: readonly Wait[] = [];
  /** Whether a deadline has passed that the node had raced against work, which may still run. */
  hasOutrunWork = false;
  /** Absent until the node calls `once`. */
  effects: Effects | undefined;
  private readonly pending = new Set<PendingWait>();
  /** Those that had ended before the node awaited them. */
  private readonly early: PendingWait[] = [];
  private readonly losers = new Losers(this.pending);
  private readonly claims: Claims;
  private readonly detours: Detours;
  private readonly lull: Lull;
  private readonly races: Audience["races"] = new WeakMap();
  private calls: GraphCalls | undefined;
  private spawned: Children | undefined;
  private stopWatching: (() => void) | undefined;
  /** Whether it waits for the handler, for a schema, or for the node's places. */
  private isBusy = false;
  private hasWaited = false;
  private hasEnded = false;
  private caughtUpTo = -Infinity;
  /** The id of what ended last, unless the node has made a wait since. */
  private lastEnded: string | undefined;
  private stirredAt = 0;
  private streamsUntil = -Infinity;

  constructor(private readonly seat: Seat) {
    const { memory } = seat.step;
    this.claims = new Claims(seat);
    this.detours = new Detours(memory, (id) => {
      const wait = memory.waits.get(id);
      return wait ? this.claims.isOwn(wait) : !seat.step.recovery;
    });
    this.suspension = new Suspension(seat);
    this.lull = new Lull(seat, () => this.goOn());
  }

  get graphs(): GraphCalls {
    const pend = (key: string) => this.pend({ kind: "call", key });
    return (this.calls ??= new GraphCalls(this.seat, pend, () => this.lookAgain()));
  }

  get children(): Children {
    return (this.spawned ??= new Children(this.seat, {
      pend: (key) => this.pend({ kind: "child", key }),
      reach: (id) => this.reach(id),
      onChange: () => this.lookAgain(),
    }));
  }

  /** The error for a wait that the node has made and never awaited, if there is one. */
  get neglect(): GraphError | undefined {
    const call = [...this.early, ...this.allPending].find(
      (call) =>
        isOuter(call) && call.isUntouched && (call.failure || !this.spawned?.isDetached(call)),
    );
    // A detached child need not be awaited, but one that is refused must not go unheard of.
    return call && ((call.failure as GraphError) ?? notAwaited(this.seat.step, call.request));
  }

  waitFor(request: WaitRequest): Promise<unknown> {
    this.refuseRivalKey(request);
    const position = this.claims.positionOf(request);
    const earlier = this.claims.earlier(request);
    const detour = this.reach(earlier?.id);
    const wait = earlier ?? this.claims.newWait(request, position, detour);
    const call = this.pend(request);
    call.wait = wait;
    if (!earlier) this.seat.whenSeated(() => this.openNew(call));
    return call.promise;
  }

  once(request: EffectRequest): Promise<unknown> {
    const { detours } = this;
    this.effects ??= new Effects(this.seat, {
      inTurn: (id, ending) => this.inTurn(id, ending),
      detour: () => this.detourBeside(),
      onEnd: () => this.lookAgain(),
    });
    const result = this.effects.once(request);
    // A lull would cost several times what the effect's bookkeeping does.
    if (!detours.hasRested) void Promise.resolve().then(() => (detours.hasRested = true));
    this.lookAgain();
    const ended = result.then((value) => {
      if (WaitPromise.isCombined(promise)) this.lastEnded = effectId(request.key);
      this.losers.noteEnding(promise);
      return value;
    });
    // One of our promises, so that a wait which it beats in a race is known to have lost.
    const promise: WaitPromise<unknown> = new WaitPromise(
      { races: this.races, onInterest: () => {} },
      ended,
    );
    return promise;
  }

  /** The node, having gone on after it was parked, has given a delta or a chunk. */
  noteOutput(): void {
    this.streamsUntil = asyncScheduler.now() + STREAM_SILENCE;
  }

  /** The engine lets go of the call. */
  park(): void {
    this.effects?.park();
    this.leaveSeat();
  }

  /** The call has a seat again. */
  unpark(): void {
    this.suspension = new Suspension(this.seat);
    if (this.hasWaited) this.seat.listener?.waited$.next();
    this.effects?.unpark();
    this.calls?.startAgain();
    this.spawned?.startAgain();
    this.lookAgain();
  }

  /** The call has ended, so nobody waits any more. */
  end(): void {
    this.hasEnded = true;
    // Only a parked call starts over. Any other that follows, as by middleware, is a new try.
    if (!this.seat.isParked) this.seat.step.forgetFailedEffects();
    this.effects?.end();
    if (!this.seat.isParked) this.leaveSeat();
  }

  private get allPending(): PendingWait[] {
    return [...this.pending, ...(this.spawned?.pending ?? [])];
  }

  private get isAnyPending(): boolean {
    return this.pending.size > 0 || !!this.spawned?.pending.size;
  }

  /** The node has come to an earlier wait again, or without an id to a new one, whose detour this gives. */
  private reach(id: string | undefined): Detour | undefined {
    if (id !== undefined) return void this.detours.reach(id);
    this.detours.leave();
    return this.detourBeside();
  }

  private leaveSeat(): void {
    const { step } = this.seat;
    this.stopWatching?.();
    this.lull.cancelAlarm();
    this.suspension.cancel();
    this.calls?.end();
    this.spawned?.leave();
    step.run.inbox.release(step);
    for (const call of this.pending) call.close();
    if (["blocked", "nested", "queued"].includes(step.status)) step.become("working");
  }

  private pend(request: WaitRequest): PendingWait {
    const onInterest = () => {
      this.effects?.noteAwaited(call);
      this.lookAgain();
    };
    const call: PendingWait = new PendingWait(this.seat, request, {
      races: this.races,
      onInterest,
    });
    // There may be thousands of children, and what is done with `pending` takes time for each.
    (request.kind === "child" ? this.spawned!.pending : this.pending).add(call);
    if (isOuter(call)) {
      this.losers.noteMade(call);
      this.streamsUntil = -Infinity;
      this.lastEnded = undefined;
    }
    if (request.kind !== "effect") {
      this.hasWaited = true;
      this.seat.listener?.waited$.next();
      this.effects?.noteMade(call);
    }
    this.lookAgain();
    return call;
  }

  private inTurn(id: string, ending: EffectEnding): Promise<unknown> {
    for (const skipped of this.claims.skip(ending)) this.detours.reach(skipped);
    this.detours.reach(id);
    const call = this.pend({ kind: "effect" });
    call.wait = { id, kind: "effect", inRecovery: false };
    return call.promise;
  }

  private detourBeside(): Detour | undefined {
    const hasRival = this.isAnyPending || this.effects?.areAny;
    return hasRival ? this.detours.take(this.seat.step.memory) : undefined;
  }

  private lookAgain(): void {
    if (this.hasEnded) return;
    if (this.seat.isParked) return this.goOnIfChanged();
    this.stirredAt = asyncScheduler.now();
    if (this.isAnyPending) this.lull.restart();
  }

  /** A parked call has no need of its run while it only awaits again what it was parked on. */
  private goOnIfChanged(): void {
    const blockedOn = new Set(this.blockedOn);
    const isNew = (call: PendingWait) =>
      call.request.kind !== "call" && call.isAwaited && !blockedOn.has(call.wait!);
    if (this.allPending.some(isNew)) this.seat.whenSeated(() => {});
  }

  private openNew(call: PendingWait): void {
    call.open();
    const waitsInPlace = call.request.kind === "question" && !this.seat.step.run.parking;
    if (waitsInPlace && !this.hasEnded && !this.isBusy) this.suspension.begin([call.wait!]);
  }

  private goOn(): void {
    if (this.hasEnded || this.isBusy || this.seat.isParked) return;
    this.detours.hasRested = true;
    this.losers.noteRest();
    if (!this.isAnyPending) return;
    const { step } = this.seat;
    const { memory } = step;
    this.stopWatching?.();
    const children = this.spawned?.next ?? [];
    const calls = [...this.pending, ...children];
    const orderOf = ({ wait }: PendingWait) => memory.orderOf(wait?.id);
    const known = calls.reduce((a, b) => (orderOf(b) < orderOf(a!) ? b : a), calls[0]);
    const order = known ? orderOf(known) : Infinity;

    const heldUntil = this.detours.holdUntil(order) ?? this.doubtUntil(order);
    if (heldUntil !== undefined) return this.holdBack(calls, heldUntil);
    if (order < Infinity) return this.replay(known!);
    const failed = calls.find(({ failure }) => failure);
    if (failed) return this.deliver(failed, () => failed.reject(failed.failure));
    // No other wait could use a child's end, so it is taken even after a lost race.
    const awaited = [...[...this.pending].filter(({ isAwaited }) => isAwaited), ...children];
    const offer = step.run.inbox.earliest(step, outerWaits(this.losers.inOrder(awaited)));
    if (offer) return this.accept(offer, awaited);
    const blockers = [...awaited, ...(this.spawned?.blockers ?? [])];
    if (blockers.some(({ mayBlock }) => mayBlock)) this.block(blockers);
  }

  /** A call behind an effect in flight may yet claim a wait that ended before this place in the order. */
  private doubtUntil(order: number): number | undefined {
    const until = this.stirredAt + EFFECT_GRACE;
    const isInDoubt = this.effects?.areInFlight && this.claims.lacksCallBefore(order);
    return isInDoubt && asyncScheduler.now() < until ? until : undefined;
  }

  /** The node waits as it did the first time, and so its timeout stands still. */
  private holdBack(calls: readonly PendingWait[], until: number): void {
    const waits = outerWaits(calls.filter(({ isAwaited, mayBlock }) => isAwaited && mayBlock));
    if (waits.length > 0) this.suspension.begin(waits);
    if (!this.hasEnded) this.lull.againAt(until);
  }

  private replay(call: PendingWait): void {
    const { settled } = this.seat.step.memory;
    const { settlement, stored } = settled.get(call.wait!.id)!;
    if (this.check(call, settlement, settlement)) return;
    // A final state is frozen, so it needs no copy.
    const handOver = this.read(call, isOuter(call) ? deepCopy(settlement) : settlement);
    if (handOver) this.deliver(call, handOver, stored);
    else settled.delete(call.wait!.id);
  }

  private accept(offer: Offer, awaited: readonly PendingWait[]): void {
    const { step } = this.seat;
    const { inbox, waitHandler } = step.run;
    const { wait, arrival } = offer;
    const mayBeBeaten =
      !arrival && (!!this.spawned || awaited.some(({ request }) => request.kind !== "sleep"));
    if (mayBeBeaten && waitHandler.catchUp && this.caughtUpTo < wait.until!) {
      this.caughtUpTo = asyncScheduler.now();
      return this.after(waitHandler.catchUp(), () => this.lookAgain());
    }
    const call = awaited.find((call) => call.wait === wait)!;
    const settlement = arrival ? { byTime: false, value: arrival.value } : { byTime: true };
    if (arrival && this.check(call, settlement, arrival)) return;
    inbox.take(offer);
    inbox.release(step);
    const kept = deepCopy(settlement);
    const handOver = this.read(call, settlement, arrival?.notice);
    if (!handOver) return;
    const stored = waitHandler.settle?.(step, wait, kept, arrival?.notice);
    step.memory.settle(wait.id, kept, stored);
    this.hasOutrunWork ||= step.run.parking !== undefined && call.isDeadlineOfWork;
    this.deliver(call, handOver, stored);
  }

  /** Whether the call's schema has yet to judge the value. Nothing is taken before it has. */
  private check(call: PendingWait, settlement: Settlement, source: object): boolean {
    const checking = call.check(settlement, source);
    if (checking) this.after(checking, () => this.goOn());
    return checking !== undefined;
  }

  /** Nothing if the value does not fit. */
  private read(call: PendingWait, settlement: Settlement, notice?: Notice) {
    const { step } = this.seat;
    const reading = call.read(settlement);
    if ("handOver" in reading) return reading.handOver;
    step.run.waitHandler.refuse(step, call.wait!, reading.refusal, notice);
    this.lookAgain();
    return undefined;
  }

  private deliver(call: PendingWait, handOver: () => void, stored?: Promise<void>): void {
    call.close();
    this.after(stored, () => {
      this.isBusy = true;
      this.suspension.end(() => {
        this.isBusy = false;
        this.pending.delete(call);
        if (call.request.kind === "child") this.spawned!.noteDelivered(call);
        this.losers.noteEnding(call.promise, call);
        call.isDelivered = true;
        this.lastEnded = call.wait!.id;
        if (call.isUntouched) this.early.push(call);
        handOver();
        this.lookAgain();
      });
    });
  }

  private block(awaited: readonly PendingWait[]): void {
    const { step } = this.seat;
    const { inbox, parking } = step.run;
    const waits = outerWaits(awaited);
    const isCalling = this.calls?.areRunning;
    for (const call of awaited) if (!this.hasEnded) call.open();
    if (this.hasEnded) return;

    const isStreaming = asyncScheduler.now() < this.streamsUntil;
    const isLingering = !!this.spawned?.isLingering;
    // A step that is taken to only wait is parked, or dropped by a rollback.
    const mayBeLeft = parking !== undefined || step.run.ledger !== undefined;
    const racesWork = mayBeLeft && awaited.every(({ isDeadlineOfWork }) => isDeadlineOfWork);
    const isAtWork = this.effects?.areInFlight || isStreaming || racesWork || isLingering;
    this.blockedOn = waits;
    const rival = this.rivalOf(awaited);
    if (!isAtWork) step.block(waits, isCalling, rival !== undefined);
    if (!isAtWork && parking && !isCalling) return step.park(rival);

    if (isStreaming) this.lull.againAt(this.streamsUntil);
    else if (isLingering) this.lull.againAt(asyncScheduler.now() + DRAIN_CHECK);
    this.suspension.begin(waits);
    if (!this.hasEnded) this.stopWatching = inbox.watch(step, waits, () => this.lookAgain());
  }

  /**
   * Names what may beat these waits unseen: what has just ended, if each is awaited within a wrapper,
   * or plain work, if they are combined with that and no deadline would start the node over.
   */
  private rivalOf(awaited: readonly PendingWait[]): string | undefined {
    if (!awaited.some(({ promise }) => WaitPromise.isCombined(promise))) return this.lastEnded;
    const hasDeadline = awaited.some(({ wait }) => wait!.until !== undefined);
    const isBesideWork = awaited.some(({ promise }) => WaitPromise.isBesideWork(promise));
    return isBesideWork && !hasDeadline ? `work ${this.seat.step.memory.endings}` : undefined;
  }

  private after(promise: Promise<void> | undefined, then: () => void): void {
    if (!promise) return then();
    this.isBusy = true;
    void promise.then(() =>
      turnsOf(this.seat).push(() => {
        this.isBusy = false;
        if (!this.hasEnded) then();
      }),
    );
  }

  private refuseRivalKey({ kind, key, name, value }: WaitRequest): void {
    if (key === undefined) return;
    for (const { request, isAwaited } of this.pending) {
      if (request.key !== key || request.kind !== kind || !isAwaited) continue;
      if (request.name === name && deepEqual(request.value, value)) continue;
      const why = `the key ${quote(key)} is that of two different waits at once. Give each its own.`;
      throw refusal(this.seat.step, why);
    }
  }
}
