import { deepCopy } from "../../shared/content.js";
import { quote } from "../../shared/wording.js";
import { failure, isRaised, raise, siteText } from "../model/failures.js";
import type { Step } from "../model/step.js";
import { effectId, failureId } from "../model/step-log.js";
import type { Detour, EffectEnding, EffectResult } from "../model/wait.js";
import { canTrace, endTrace, trace } from "../rx/async-trace.js";
import type { RunningEffect } from "./running-effect.js";
import type { ParkableAttempt } from "./parkable-attempt.js";

/** Runs the new effects of one call of a node, and stores how each ends before the node hears of it. */
export class EffectRunner {
  /** How many of each key's failures this call has come past. */
  readonly failures = new Map<string, number>();
  hasEnded = false;

  constructor(private readonly attempt: ParkableAttempt) {}

  /** The call is parked, so the effect has stopped at a wait. That is no crash. */
  park(effect: RunningEffect): void {
    endTrace(effect);
    effect.isUntraced = true;
    this.disown(effect);
    this.dropIntent(effect);
  }

  unpark(effect: RunningEffect): void {
    if (!effect.isDisowned) return;
    effect.isDisowned = false;
    this.attempt.step.log.effects.set(effect.request.key, effect.result!);
    void this.storeIntent(effect);
  }

  /** The call has ended. An effect that waits for an answer will now never get it, and must run anew. */
  end(effects: Iterable<RunningEffect>): void {
    this.hasEnded = true;
    for (const effect of effects) {
      endTrace(effect);
      if (effect.isBlocked) this.disown(effect);
    }
  }

  /** The first caller gets the effect's own value or error. What is remembered is a copy. */
  async start(running: RunningEffect, detour: Detour | undefined): Promise<unknown> {
    const { step } = this.attempt;
    const { key, mayRepeat } = running.request;
    if (!mayRepeat && step.log.intents.has(key)) throw unknownEffect(step, key);
    const performed = this.perform(running);
    step.run.ledger?.watchEffect(step, performed, running);
    running.result = performed.then(
      (value) => this.keep(running, value, detour),
      (error: unknown) => this.keepFailure(running, error, detour),
    );
    step.log.effects.set(key, running.result);
    try {
      await running.result;
    } catch (error) {
      this.disown(running);
      // A failure takes the same way as a result, so that neither overtakes the other.
      if (!running.hasFailed) throw error;
    }
    return performed;
  }

  private async perform(running: RunningEffect): Promise<unknown> {
    const { key, effect } = running.request;
    const noted = this.attempt.step.run.ledger?.noteEffect(this.attempt.step);
    const intended = this.storeIntent(running) ?? noted;
    if (intended) await intended;
    if (this.hasEnded) {
      this.dropIntent(running);
      throw notBegun(this.attempt.step, key);
    }
    try {
      return await trace(running, effect);
    } catch (error) {
      // One that fails after its attempt was stopped may have been aborted half-way.
      if (!this.hasEnded) this.dropIntent(running);
      throw error;
    } finally {
      if (this.attempt.isParked) await this.unparked();
    }
  }

  private async keep(
    running: RunningEffect,
    value: unknown,
    detour?: Detour,
  ): Promise<EffectResult> {
    const { step } = this.attempt;
    const { key } = running.request;
    const result = { value: deepCopy(value), ...this.endingOf(running, detour) };
    if (running.isDisowned) return result;
    step.log.endEffect(effectId(key), result);
    await step.run.waitHandler.keep?.(step, key, result);
    return result;
  }

  /** The node acts on a failure only once it is stored. One that an abort may have caused is not. */
  private async keepFailure(
    running: RunningEffect,
    error: unknown,
    detour?: Detour,
  ): Promise<never> {
    const { step } = this.attempt;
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
    if (kept) step.log.failEffect(failureId(key, ending.failures), kept.failure);
    this.noteFailures(running, key, (ending.failures ?? 0) + 1);
    await kept?.stored;
    throw error;
  }

  /** An effect that is not run again makes no calls, so it must know which failures were within it. */
  noteFailures({ outer }: RunningEffect, key: string, count: number): void {
    if (count > (this.failures.get(key) ?? 0)) this.failures.set(key, count);
    for (const effect of outer) effect.innerFailures.set(key, count);
  }

  private endingOf(running: RunningEffect, detour: Detour | undefined): EffectEnding {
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

  /** Asks for the call to be unparked, and resolves when it is. */
  unparked(): Promise<void> {
    return new Promise((resolve) => this.attempt.whenUnparked(resolve));
  }

  /** The step forgets the effect, so that the next attempt runs it anew. */
  private disown(running: RunningEffect): void {
    if (!running.result || running.isDisowned) return;
    running.isDisowned = true;
    this.attempt.step.log.effects.delete(running.request.key);
  }

  private storeIntent(running: RunningEffect): Promise<void> | undefined {
    const { step } = this.attempt;
    const { key, mayRepeat } = running.request;
    if (mayRepeat) return undefined;
    running.hasIntent = true;
    step.log.intents.add(key);
    return step.run.waitHandler.intend?.(step, key);
  }

  private dropIntent(running: RunningEffect): void {
    const { step } = this.attempt;
    const { key } = running.request;
    if (!running.hasIntent) return;
    running.hasIntent = false;
    step.log.intents.delete(key);
    step.run.waitHandler.dropIntent?.(step, key);
  }
}

function unknownEffect(step: Step, key: string) {
  const message = `${siteText(step)} began the effect ${quote(key)}, which was cut short and may or may not have happened. Catch this in the node, and find out which.`;
  return raise(failure("EFFECT_UNKNOWN", message, step));
}

const notBegun = (step: Step, key: string) =>
  failure("ABORTED", `${siteText(step)} was stopped before the effect ${quote(key)} began.`, step);
