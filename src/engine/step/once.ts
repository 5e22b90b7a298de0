import { deepCopy } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { raise } from "../model/failures.js";
import type { Remembered } from "../model/remembered.js";
import { effectId, failureId } from "../model/step-log.js";
import type { Detour, EffectEnding, EffectFailure, EffectResult } from "../model/wait.js";
import { endTrace } from "../rx/async-trace.js";
import { EffectRunner } from "./effect-runner.js";
import type { PendingWait } from "./pending-wait.js";
import { RunningEffect } from "./running-effect.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { refusal, type EffectRequest } from "./wait-request.js";

/** What effects need of the waits beside them. */
interface OtherWaits {
  /** Resolves when an ending that the step remembers is next in the order in which things ended. */
  inTurn(id: string, ending: EffectEnding): Promise<unknown>;
  detour(): Detour | undefined;
  onEnd(): void;
}

/** The `ctx.once`s of one call of a node. Each gets the ending that its step has kept, or else runs. */
export class Effects {
  private readonly running = new Set<RunningEffect>();
  /** The keys that this call has used, less those whose effect has failed. */
  private readonly used = new Set<string>();
  private readonly runner: EffectRunner;

  constructor(
    private readonly attempt: ParkableAttempt,
    private readonly others: OtherWaits,
  ) {
    this.runner = new EffectRunner(attempt);
  }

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
        this.attempt.step,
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

  park(): void {
    for (const effect of this.running) this.runner.park(effect);
  }

  unpark(): void {
    for (const effect of this.running) this.runner.unpark(effect);
  }

  end(): void {
    this.runner.end(this.running);
  }

  private async resultOf(request: EffectRequest): Promise<unknown> {
    const { runner } = this;
    if (this.attempt.isParked) await runner.unparked();
    const { key } = request;
    const { log } = this.attempt.step;
    const failedId = failureId(key, runner.failures.get(key));
    const failed = log.failures.get(failedId);
    const known = failed ?? log.effects.get(key);
    const outer = [...this.running].filter(({ mayBeCalling }) => mayBeCalling);
    const detour = known || outer.length > 0 ? undefined : this.others.detour();
    const running = new RunningEffect(request, outer);
    let result: EffectResult | EffectFailure | undefined;
    this.running.add(running);
    try {
      if (!known) return await runner.start(running, detour);
      result = await known;
    } catch (error) {
      // An earlier attempt's effect may fail for the very reason that its signal has aborted.
      if (!known || runner.hasEnded) throw error;
    } finally {
      this.running.delete(running);
      endTrace(running);
      this.others.onEnd();
    }
    if (!result) return this.resultOf(request);
    await this.others.inTurn(failed ? failedId : effectId(key), result);
    for (const [inner, count] of result.innerFailures ?? [])
      runner.noteFailures(running, inner, count);
    for (const remembered of result.remembered ?? []) this.attempt.rememberAgain(remembered);
    if (!failed) return deepCopy((result as EffectResult).value);
    runner.noteFailures(running, key, (failed.failures ?? 0) + 1);
    throw failed.raised ? raise(failed.revive() as GraphError) : failed.revive();
  }
}
