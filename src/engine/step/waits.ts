import { asyncScheduler } from "rxjs";
import { deepCopy, deepEqual } from "../../shared/content.js";
import { quote } from "../../shared/wording.js";
import type { Offer } from "../model/inbox.js";
import type { WaitListener } from "../model/middleware.js";
import type { Step } from "../model/step.js";
import type { Notice, Settlement, Wait } from "../model/wait.js";
import type { Deadline } from "../rx/deadline.js";
import { Claims } from "./claims.js";
import { GraphCalls } from "./graph-calls.js";
import { Lull } from "./lull.js";
import { Effects } from "./once.js";
import { PendingWait } from "./pending-wait.js";
import { Suspension } from "./suspension.js";
import { refusal, type WaitRequest } from "./wait-request.js";

/** What the calls wait for from outside the run. */
const outerWaits = (calls: readonly PendingWait[]): Wait[] =>
  calls.map(({ wait }) => wait!).filter(({ kind }) => kind !== "call");

/**
 * The questions, sleeps, notices and called graphs of one call of a node. They end one at a time, each after the
 * node has done all it can with the one before: first those that an earlier attempt saw end, in that
 * order, and then whichever can end first. A wait that stays open rejects with nothing, so no
 * `catch` in the node can swallow a pause.
 */
export class Waits {
  readonly effects: Effects;
  private readonly pending = new Set<PendingWait>();
  private readonly claims: Claims;
  readonly suspension: Suspension;
  private readonly lull: Lull;
  private readonly audience = { races: new WeakMap(), onInterest: () => this.lookAgain() };
  private calls: GraphCalls | undefined;
  private stopWatching: (() => void) | undefined;
  /** Whether it waits for the handler, or for the node's places. */
  private isBusy = false;
  private hasEnded = false;
  private caughtUpTo = -Infinity;

  constructor(
    private readonly step: Step,
    private readonly deadline: Deadline | undefined,
    private readonly listener: WaitListener | undefined,
  ) {
    this.claims = new Claims(step);
    this.suspension = new Suspension(step, deadline, listener);
    this.lull = new Lull(step, () => this.goOn());
    this.effects = new Effects(step, this.claims, () => this.lookAgain());
  }

  get graphs(): GraphCalls {
    const pend = (key: string) => this.pend({ kind: "call", key });
    return (this.calls ??= new GraphCalls(this.step, this.deadline, pend, () => this.lookAgain()));
  }

  waitFor(request: WaitRequest): Promise<unknown> {
    const { claims } = this;
    this.refuseRivalKey(request);
    const call = this.pend(request);
    call.wait = claims.byContent(request);
    if (!call.wait && !claims.mayFallBack(request)) this.openNew(call);
    return call.promise;
  }

  /** The call has ended, so nobody waits any more. */
  end(): void {
    const { step } = this;
    this.hasEnded = true;
    this.stopWatching?.();
    this.lull.cancelGrace();
    this.suspension.cancel();
    this.effects.end();
    this.calls?.end();
    step.run.inbox.release(step);
    for (const call of this.pending) call.close();
    if (["blocked", "nested", "queued"].includes(step.status)) step.become("working");
  }

  private pend(request: WaitRequest): PendingWait {
    this.listener?.waited$.next();
    const call = new PendingWait(
      this.step,
      request,
      this.claims.positionOf(request),
      this.audience,
    );
    this.pending.add(call);
    this.effects.note(call);
    this.lookAgain();
    return call;
  }

  private lookAgain(): void {
    if (!this.hasEnded && this.pending.size > 0) this.lull.restart();
  }

  private openNew(call: PendingWait): void {
    call.wait = this.claims.newWait(call.request, call.position);
    call.open();
    const waitsInPlace = call.request.kind === "question" && !this.step.run.parksSteps;
    if (waitsInPlace && !this.hasEnded && !this.isBusy) this.suspension.begin([call.wait]);
  }

  private goOn(): void {
    if (this.hasEnded || this.isBusy || this.pending.size === 0) return;
    const { step, claims, lull } = this;
    this.stopWatching?.();
    const calls = [...this.pending];
    const orderOf = ({ wait }: PendingWait) =>
      step.memory.settled.get(wait?.id ?? "")?.order ?? Infinity;
    const known = calls.reduce((a, b) => (orderOf(b) < orderOf(a) ? b : a));
    const isKnown = orderOf(known) < Infinity;
    const unmatched = calls.filter(({ wait }) => !wait);

    // A call behind a running effect may yet claim what another would be given now.
    const mayCallMore = this.effects.areRunning && !lull.isGraceOver;
    const isInDoubt = () =>
      claims.lacksCallBefore(orderOf(known)) || (!isKnown && unmatched.length > 0);
    if (mayCallMore && isInDoubt()) return lull.afterGrace();

    if (isKnown) return this.replay(known);
    if (unmatched.length > 0) return this.fallBack(unmatched);
    const failed = calls.find(({ failure }) => failure);
    if (failed) return this.deliver(failed, () => failed.reject(failed.failure));
    const awaited = calls.filter(({ isAwaited }) => isAwaited);
    const offer = step.run.inbox.earliest(step, outerWaits(awaited));
    if (offer) this.accept(offer, awaited);
    else if (awaited.some(({ mayBlock }) => mayBlock)) this.block(awaited, mayCallMore);
  }

  /** A question with no key and no equal takes the one at its place in the order. */
  private fallBack(unmatched: readonly PendingWait[]): void {
    for (const call of unmatched) {
      const earlier = this.claims.byPosition(call.position);
      if (earlier) call.wait = { ...earlier, value: call.request.value };
      else if (!this.hasEnded) this.openNew(call);
    }
    this.lookAgain();
  }

  private replay(call: PendingWait): void {
    const { settled } = this.step.memory;
    const { settlement, stored } = settled.get(call.wait!.id)!;
    // A final state is frozen, so it needs no copy.
    const handOver = this.read(
      call,
      call.request.kind === "call" ? settlement : deepCopy(settlement),
    );
    if (handOver) this.deliver(call, handOver, stored);
    else settled.delete(call.wait!.id);
  }

  private accept(offer: Offer, awaited: readonly PendingWait[]): void {
    const { step } = this;
    const { inbox, waitHandler } = step.run;
    const { wait, arrival } = offer;
    const mayBeBeaten = !arrival && awaited.some(({ request }) => request.kind !== "sleep");
    if (mayBeBeaten && waitHandler.catchUp && this.caughtUpTo < wait.until!) {
      this.caughtUpTo = asyncScheduler.now();
      return this.after(waitHandler.catchUp(), () => this.lookAgain());
    }
    inbox.take(offer);
    inbox.release(step);
    const call = awaited.find((call) => call.wait === wait)!;
    const settlement = arrival ? { byTime: false, value: arrival.value } : { byTime: true };
    const kept = deepCopy(settlement);
    const handOver = this.read(call, settlement, arrival?.notice);
    if (!handOver) return;
    const stored = waitHandler.settle?.(step, wait, kept, arrival?.notice);
    step.memory.settle(wait.id, kept, stored);
    this.deliver(call, handOver, stored);
  }

  /** Nothing if the value does not fit. */
  private read(call: PendingWait, settlement: Settlement, notice?: Notice) {
    const reading = call.read(settlement);
    if ("handOver" in reading) return reading.handOver;
    this.step.run.waitHandler.refuse(this.step, call.wait!, reading.refusal, notice);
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
        call.isDelivered = true;
        handOver();
        this.lookAgain();
      });
    });
  }

  private block(awaited: readonly PendingWait[], mayCallMore: boolean): void {
    const { step } = this;
    const { inbox, parksSteps } = step.run;
    const waits = outerWaits(awaited);
    const isCalling = this.calls?.areRunning;
    for (const call of awaited) if (!this.hasEnded) call.open();
    if (this.hasEnded) return;
    if (!mayCallMore) step.block(waits, isCalling);
    if (parksSteps && !isCalling && !this.effects.areRunning) return step.park();

    if (parksSteps && mayCallMore) this.lull.afterGrace();
    this.suspension.begin(waits);
    if (!this.hasEnded) this.stopWatching = inbox.watch(step, waits, () => this.lookAgain());
  }

  private after(promise: Promise<void> | undefined, then: () => void): void {
    if (!promise) return then();
    this.isBusy = true;
    void promise.then(() =>
      this.step.run.trampoline.push(() => {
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
      throw refusal(this.step, why);
    }
  }
}
