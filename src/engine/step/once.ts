import { deepCopy } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { failure, isRaised, raise, siteText } from "../model/failures.js";
import type { Remembered } from "../model/remembered.js";
import type { Step } from "../model/step.js";
import { effectId, failureId } from "../model/step-memory.js";
import type { Detour, EffectEnding, EffectFailure, EffectResult } from "../model/wait.js";
import { canTrace, endTrace, mayBeWithin, trace } from "../rx/async-trace.js";
import type { PendingWait } from "./pending-wait.js";
import type { Seat } from "./seat.js";
import { refusal, type EffectRequest } from "./wait-request.js";

/** A `once` that a call waits for. */
class Running {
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
    readonly outer: readonly Running[],
  ) {}

  /** It may need a wait to end, and so may never end once its attempt has. */
  get isBlocked(): boolean {
    return this.openWaits.length > 0;
  }

  /** Whether it may be at work, which a pause would make it do again. */
  get isInFlight(): boolean {
    return this.openWaits.every(({ isLimitOfWork }) => isLimitOfWork);
  }

  get mayBeCalling(): boolean {
    return this.isUntraced || mayBeWithin(this);
  }

  private get openWaits(): PendingWait[] {
    return [...this.awaited].filter((wait) => !wait.isDelivered && wait.isAwaited && wait.mayBlock);
  }
}

/** What effects need of the waits beside them. */
interface Neighbours {
  /** Resolves when an ending that the step remembers is next in the order in which things ended. */
  inTurn(id: string, ending: EffectEnding): Promise<unknown>;
  detour(): Detour | undefined;
  onEnd(): void;
}

/** The `once` effects of one call of a node. */
export class Effects {
  private readonly running = new Set<Running>();
  /** The keys that this call has used, less those whose effect has failed. */
  private readonly used = new Set<string>();
  /** How many of each key's failures this call has come past. */
  private readonly failures = new Map<string, number>();
  private hasEnded = false;

  constructor(
    private readonly seat: Seat,
    private readonly neighbours: Neighbours,
  ) {}

  get areAny(): boolean {
    return this.running.size > 0;
  }

  get areInFlight(): boolean {
    return [...this.running].some(({ isInFlight }) => isInFlight);
  }

  /** The keys of the effects that the code which is running may be within. */
  get keysAround(): string[] {
    return [...this.running].flatMap(({ mayBeCalling, request }) =>
      mayBeCalling ? request.key : [],
    );
  }

  noteRemembered(remembered: Remembered): void {
    for (const effect of this.running) if (effect.mayBeCalling) effect.remembered.push(remembered);
  }

  forgetRemembered(taken: ReadonlySet<Remembered>): void {
    for (const effect of this.running)
      effect.remembered = effect.remembered.filter((remembered) => !taken.has(remembered));
  }

  noteMade(wait: PendingWait): void {
    for (const effect of this.running) if (effect.mayBeCalling) effect.made.push(wait);
    this.noteAwaited(wait);
  }

  noteAwaited(wait: PendingWait): void {
    for (const effect of this.running) if (effect.mayBeCalling) effect.awaited.add(wait);
  }

  /** Runs an effect, unless an earlier call has run or is running it. A failure counts only in its attempt. */
  async once(request: EffectRequest): Promise<unknown> {
    const { key } = request;
    if (this.used.has(key)) {
      throw refusal(
        this.seat.step,
        `the key ${quote(key)} is that of two calls of once(), and the second effect would never run. ` +
          `Give each its own, as in once(\`${key}:\${item.id}\`, effect).`,
      );
    }
    this.used.add(key);
    try {
      return await this.resultOf(request);
    } catch (error) {
      this.used.delete(key);
      throw error;
    }
  }

  /** The call is parked, so each effect that is left has stopped at a wait. That is no crash. */
  park(): void {
    for (const effect of this.running) {
      endTrace(effect);
      effect.isUntraced = true;
      this.disown(effect);
      this.dropIntent(effect);
    }
  }

  /** The call has a seat again, and its effects go on. */
  unpark(): void {
    for (const effect of this.running) {
      if (!effect.isDisowned) continue;
      effect.isDisowned = false;
      this.seat.step.memory.effects.set(effect.request.key, effect.result!);
      void this.intend(effect);
    }
  }

  /** An effect that waits for an answer which will now never reach it must be run anew. */
  end(): void {
    this.hasEnded = true;
    // Only a parked call starts over. Any other that follows, as by middleware, is a new try.
    if (!this.seat.isParked) this.seat.step.forgetFailedEffects();
    for (const effect of this.running) {
      endTrace(effect);
      if (effect.isBlocked) this.disown(effect);
    }
  }

  private async resultOf(request: EffectRequest): Promise<unknown> {
    if (this.seat.isParked) await this.seated();
    const { key } = request;
    const { memory } = this.seat.step;
    const failedId = failureId(key, this.failures.get(key));
    const failed = memory.failures.get(failedId);
    const known = failed ?? memory.effects.get(key);
    const outer = [...this.running].filter(({ mayBeCalling }) => mayBeCalling);
    const detour = known || outer.length > 0 ? undefined : this.neighbours.detour();
    const running = new Running(request, outer);
    let result: EffectResult | EffectFailure | undefined;
    this.running.add(running);
    try {
      if (!known) return await this.start(running, detour);
      result = await known;
    } catch (error) {
      // An earlier attempt's effect may fail for the very reason that its signal has aborted.
      if (!known || this.hasEnded) throw error;
    } finally {
      this.running.delete(running);
      endTrace(running);
      this.neighbours.onEnd();
    }
    if (!result) return this.resultOf(request);
    await this.neighbours.inTurn(failed ? failedId : effectId(key), result);
    for (const [inner, count] of result.innerFailures ?? []) this.pass(running, inner, count);
    for (const remembered of result.remembered ?? []) this.seat.rememberAgain(remembered);
    if (!failed) return deepCopy((result as EffectResult).value);
    this.pass(running, key, (failed.failures ?? 0) + 1);
    throw failed.raised ? raise(failed.revive() as GraphError) : failed.revive();
  }

  /** The first caller gets the effect's own value or error. What is remembered is a copy. */
  private async start(running: Running, detour: Detour | undefined): Promise<unknown> {
    const { step } = this.seat;
    const { key, mayRepeat } = running.request;
    if (!mayRepeat && step.memory.intents.has(key)) throw unknownEffect(step, key);
    const performed = this.perform(running);
    step.run.ledger?.watchEffect(step, performed, running);
    running.result = performed.then(
      (value) => this.keep(running, value, detour),
      (error: unknown) => this.keepFailure(running, error, detour),
    );
    step.memory.effects.set(key, running.result);
    try {
      await running.result;
    } catch (error) {
      this.disown(running);
      // A failure takes the same way as a result, so that neither overtakes the other.
      if (!running.hasFailed) throw error;
    }
    return performed;
  }

  private async perform(running: Running): Promise<unknown> {
    const { key, effect } = running.request;
    const noted = this.seat.step.run.ledger?.noteEffect(this.seat.step);
    const intended = this.intend(running) ?? noted;
    if (intended) await intended;
    if (this.hasEnded) {
      this.dropIntent(running);
      throw notBegun(this.seat.step, key);
    }
    try {
      return await trace(running, effect);
    } catch (error) {
      // One that fails after its attempt was stopped may have been aborted half-way.
      if (!this.hasEnded) this.dropIntent(running);
      throw error;
    } finally {
      if (this.seat.isParked) await this.seated();
    }
  }

  private async keep(running: Running, value: unknown, detour?: Detour): Promise<EffectResult> {
    const { step } = this.seat;
    const { key } = running.request;
    const result = { value: deepCopy(value), ...this.endingOf(running, detour) };
    if (running.isDisowned) return result;
    step.memory.endEffect(effectId(key), result);
    await step.run.waitHandler.keep?.(step, key, result);
    return result;
  }

  /** The node acts on a failure only once it is stored. One that an abort may have caused is not. */
  private async keepFailure(running: Running, error: unknown, detour?: Detour): Promise<never> {
    const { step } = this.seat;
    const { key } = running.request;
    running.hasFailed = true;
    if (this.hasEnded || running.isDisowned) throw error;
    // An effect that failed while it was parked has since got its intent back.
    this.dropIntent(running);
    const ending: EffectEnding = {
      ...this.endingOf(running, detour),
      ...(isRaised(error) && { raised: true }),
    };
    const kept = step.run.waitHandler.keepFailure?.(step, key, ending, error);
    if (kept) step.memory.failEffect(failureId(key, ending.failures), kept.failure);
    this.pass(running, key, (ending.failures ?? 0) + 1);
    await kept?.stored;
    throw error;
  }

  /** An effect that is not run again makes no calls, so it must know which failures were within it. */
  private pass({ outer }: Running, key: string, count: number): void {
    if (count > (this.failures.get(key) ?? 0)) this.failures.set(key, count);
    for (const effect of outer) effect.innerFailures.set(key, count);
  }

  private endingOf(running: Running, detour: Detour | undefined): EffectEnding {
    const failures = this.failures.get(running.request.key);
    // One that is still open has lost a race within the effect, unless it may be the node's own.
    const isCertain = canTrace && !running.isUntraced;
    const within = running.made.filter(({ isDelivered }) => isDelivered || isCertain);
    return {
      interrupts: within.filter(({ request }) => request.kind === "question").length,
      ...(within.length > 0 && { waits: within.map(({ wait }) => wait!.id) }),
      ...(running.remembered.length > 0 && { remembered: [...running.remembered] }),
      ...(detour && { detour }),
      ...(failures && { failures }),
      ...(running.innerFailures.size > 0 && { innerFailures: [...running.innerFailures] }),
    };
  }

  private seated(): Promise<void> {
    return new Promise((resolve) => this.seat.whenSeated(resolve));
  }

  private disown(running: Running): void {
    if (!running.result || running.isDisowned) return;
    running.isDisowned = true;
    this.seat.step.memory.effects.delete(running.request.key);
  }

  private intend(running: Running): Promise<void> | undefined {
    const { step } = this.seat;
    const { key, mayRepeat } = running.request;
    if (mayRepeat) return undefined;
    running.hasIntent = true;
    step.memory.intents.add(key);
    return step.run.waitHandler.intend?.(step, key);
  }

  private dropIntent(running: Running): void {
    const { step } = this.seat;
    const { key } = running.request;
    if (!running.hasIntent) return;
    running.hasIntent = false;
    step.memory.intents.delete(key);
    step.run.waitHandler.dropIntent?.(step, key);
  }
}

function unknownEffect(step: Step, key: string) {
  const message = `${siteText(step)} began the effect ${quote(key)}, which was cut short and may or may not have happened. Catch this in the node, and find out which.`;
  return raise(failure("EFFECT_UNKNOWN", message, step));
}

const notBegun = (step: Step, key: string) =>
  failure("ABORTED", `${siteText(step)} was stopped before the effect ${quote(key)} began.`, step);
