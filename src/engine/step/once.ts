import { deepCopy } from "../../shared/content.js";
import { quote } from "../../shared/wording.js";
import { failure, raise, siteText } from "../model/failures.js";
import type { Step } from "../model/step.js";
import type { Detour, EffectResult } from "../model/wait.js";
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
  /** Present if this call runs the effect, and does not only wait for an earlier attempt's. */
  result: Promise<EffectResult> | undefined;
  /** Whether this call has stored that it is about to run the effect. */
  hasIntent = false;
  /** Whether the step has forgotten it, so that the next attempt runs the effect anew. */
  isDisowned = false;
  /** Whether it has been parked, after which what it sets off cannot be told from the node's. */
  isUntraced = false;

  constructor(readonly request: EffectRequest) {}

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
  /** Resolves when a result that the step remembers is next in the order in which things ended. */
  inTurn(key: string, result: EffectResult): Promise<unknown>;
  detour(): Detour | undefined;
  onEnd(): void;
}

/** The `once` effects of one call of a node. */
export class Effects {
  private readonly running = new Set<Running>();
  /** The keys that this call has used, less those whose effect has failed. */
  private readonly used = new Set<string>();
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

  noteMade(wait: PendingWait): void {
    for (const effect of this.running) if (effect.mayBeCalling) effect.made.push(wait);
    this.noteAwaited(wait);
  }

  noteAwaited(wait: PendingWait): void {
    for (const effect of this.running) if (effect.mayBeCalling) effect.awaited.add(wait);
  }

  /** Runs an effect, unless an earlier attempt has run or is running it. A failure is not kept. */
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
    for (const effect of this.running) {
      endTrace(effect);
      if (effect.isBlocked) this.disown(effect);
    }
  }

  private async resultOf(request: EffectRequest): Promise<unknown> {
    if (this.seat.isParked) await this.seated();
    const { key } = request;
    const known = this.seat.step.memory.effects.get(key);
    const isNested = [...this.running].some(({ mayBeCalling }) => mayBeCalling);
    const detour = known || isNested ? undefined : this.neighbours.detour();
    const running = new Running(request);
    let result: EffectResult | undefined;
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
    await this.neighbours.inTurn(key, result);
    return deepCopy(result.value);
  }

  /** The first caller gets the effect's own value. What is remembered is a copy. */
  private async start(running: Running, detour: Detour | undefined): Promise<unknown> {
    const { step } = this.seat;
    const { key, mayRepeat } = running.request;
    if (!mayRepeat && step.memory.intents.has(key)) throw unknownEffect(step, key);
    const performed = this.perform(running);
    running.result = performed.then((value) => this.keep(running, value, detour));
    step.memory.effects.set(key, running.result);
    try {
      await running.result;
    } catch (error) {
      this.disown(running);
      throw error;
    }
    return performed;
  }

  private async perform(running: Running): Promise<unknown> {
    const { key, effect } = running.request;
    const intended = this.intend(running);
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
    // One that is still open has lost a race within the effect, unless it may be the node's own.
    const isCertain = canTrace && !running.isUntraced;
    const within = running.made.filter(({ isDelivered }) => isDelivered || isCertain);
    const result = {
      value: deepCopy(value),
      interrupts: within.filter(({ request }) => request.kind === "question").length,
      ...(within.length > 0 && { waits: within.map(({ wait }) => wait!.id) }),
      ...(detour && { detour }),
    };
    if (running.isDisowned) return result;
    step.memory.endEffect(key, result);
    await step.run.waitHandler.keep?.(step, key, result);
    return result;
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
