import { noop } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { effectId } from "../model/step-log.js";
import type { EffectEnding } from "../model/wait.js";
import type { Blocking } from "./blocking.js";
import { Children } from "./children.js";
import { Delivery } from "./delivery.js";
import { GraphCalls } from "./graph-calls.js";
import { Effects } from "./once.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { PendingWait, isOuter } from "./pending-wait.js";
import { WaitPromise, type Races } from "./wait-promise.js";
import type { EffectRequest, WaitRequest } from "./wait-request.js";
import { WaitSet } from "./wait-set.js";

/**
 * Makes the questions, sleeps, notices, called graphs, children and effects of one call of a node.
 * `Delivery` ends them. A wait that stays open never rejects, so no `catch` can swallow a pause.
 */
export class Waits {
  private readonly set: WaitSet;
  private readonly delivery: Delivery;
  private readonly races: Races = new WeakMap();
  private hasWaited = false;

  constructor(private readonly attempt: ParkableAttempt) {
    this.set = new WaitSet(attempt);
    this.delivery = new Delivery(attempt, this.set);
  }

  get blocking(): Blocking {
    return this.delivery.blocking;
  }

  get hasOutrunWork(): boolean {
    return this.delivery.hasOutrunWork;
  }

  get notAwaitedError(): GraphError | undefined {
    return this.set.notAwaitedError;
  }

  /** Absent until the node calls `once`. */
  get effects(): Effects | undefined {
    return this.set.effects;
  }

  get graphs(): GraphCalls {
    return (this.set.calls ??= new GraphCalls(
      this.attempt,
      (key) => this.add({ kind: "call", key }),
      () => this.delivery.lookAgain(),
    ));
  }

  get children(): Children {
    return (this.set.children ??= new Children(this.attempt, {
      addWait: (key) => this.add({ kind: "child", key }),
      reach: (id) => this.set.reach(id),
      onChange: () => this.delivery.lookAgain(),
    }));
  }

  /** A question, a sleep or a notice. */
  waitFor(request: WaitRequest): Promise<unknown> {
    const { set } = this;
    set.refuseDuplicateKey(request);
    const position = set.matcher.positionOf(request);
    const earlier = set.matcher.earlier(request);
    const detour = set.reach(earlier?.id);
    const wait = earlier ?? set.matcher.newWait(request, position, detour);
    const pending = this.add(request);
    pending.wait = wait;
    if (!earlier) this.attempt.whenUnparked(() => this.openNew(pending));
    return pending.promise;
  }

  once(request: EffectRequest): Promise<unknown> {
    const { set, delivery } = this;
    set.effects ??= new Effects(this.attempt, {
      inTurn: (id, ending) => this.replayEffect(id, ending),
      detour: () => set.newDetour(),
      onEnd: () => delivery.lookAgain(),
    });
    const result = set.effects.once(request);
    // The idle detector would cost several times what the effect's bookkeeping does.
    if (!set.detours.hasBeenIdle) {
      void Promise.resolve().then(() => {
        set.detours.hasBeenIdle = true;
      });
    }
    delivery.lookAgain();
    const ended = result.then((value) => {
      if (WaitPromise.isCombined(promise)) set.lastEnded = effectId(request.key);
      set.losers.noteEnding(promise);
      return value;
    });
    // One of our promises, so that a wait which it beats in a race is known to have lost.
    const promise: WaitPromise<unknown> = new WaitPromise(
      { races: this.races, onAwait: noop },
      ended,
    );
    return promise;
  }

  park(): void {
    this.set.effects?.park();
    this.leaveStep();
  }

  unpark(): void {
    const { effects, calls, children } = this.set;
    this.blocking.unpark();
    if (this.hasWaited) this.attempt.listener?.waited$.next();
    effects?.unpark();
    calls?.startAgain();
    children?.startAgain();
    this.delivery.lookAgain();
  }

  end(): void {
    const { attempt, set } = this;
    set.hasEnded = true;
    // Only a parked call starts over. Any other that follows, as by middleware, is a new try.
    if (!attempt.isParked) attempt.step.forgetFailedEffects();
    set.effects?.end();
    if (!attempt.isParked) this.leaveStep();
  }

  /** Stops all that ties the call to its step and its run. */
  private leaveStep(): void {
    const { step } = this.attempt;
    this.blocking.cancel();
    this.set.calls?.end();
    this.set.children?.leave();
    step.run.inbox.release(step);
    for (const pending of this.set.pending) pending.close();
    if (["blocked", "nested", "queued"].includes(step.status)) step.become("working");
  }

  private add(request: WaitRequest): PendingWait {
    const onAwait = () => {
      this.set.effects?.noteAwaited(pending);
      this.delivery.lookAgain();
    };
    const watcher = { races: this.races, onAwait };
    const pending: PendingWait = new PendingWait(this.attempt, request, watcher);
    this.set.add(pending);
    if (isOuter(pending)) this.blocking.forgetOutput();
    if (request.kind !== "effect") {
      this.hasWaited = true;
      this.attempt.listener?.waited$.next();
      this.set.effects?.noteMade(pending);
    }
    this.delivery.lookAgain();
    return pending;
  }

  /** An effect that is not run again is a wait, so that its kept ending comes in the same order. */
  private replayEffect(id: string, ending: EffectEnding): Promise<unknown> {
    const { matcher, detours } = this.set;
    for (const skipped of matcher.skip(ending)) detours.reach(skipped);
    detours.reach(id);
    const pending = this.add({ kind: "effect" });
    pending.wait = { id, kind: "effect", inRecovery: false };
    return pending.promise;
  }

  /** A plain run's question suspends its node at once. Any other wait does so when the node is idle. */
  private openNew(pending: PendingWait): void {
    pending.open();
    if (pending.request.kind !== "question" || this.attempt.step.run.parking) return;
    if (!this.set.hasEnded && !this.delivery.isBusy)
      this.blocking.suspension.begin([pending.wait!]);
  }
}
