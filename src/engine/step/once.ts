import { deepCopy } from "../../shared/content.js";
import { quote } from "../../shared/wording.js";
import { failure, raise, siteText } from "../model/failures.js";
import type { Step } from "../model/step.js";
import type { EffectResult } from "../model/wait.js";
import { endTrace, mayBeWithin, trace } from "../rx/async-trace.js";
import type { Claims } from "./claims.js";
import type { PendingWait } from "./pending-wait.js";
import type { EffectRequest } from "./wait-request.js";

/** A `once` that a call waits for. */
interface Running {
  readonly key: string;
  /** Whether this call has stored that it is about to run the effect. */
  hasIntent: boolean;
  /** The waits that its effect has made, as against those that the node made beside it. */
  readonly waits: PendingWait[];
  /** The waits that its effect made before it first yielded. It cannot end until they have. */
  blockers: readonly PendingWait[];
}

const isBlocked = ({ blockers }: Running) => blockers.some(({ isDelivered }) => !isDelivered);

/** The `once` effects of one call of a node. */
export class Effects {
  private readonly running = new Set<Running>();
  private readonly started = new Set<string>();
  private hasEnded = false;

  constructor(
    private readonly step: Step,
    private readonly claims: Claims,
    private readonly onChange: () => void,
  ) {}

  get areRunning(): boolean {
    return [...this.running].some((effect) => !isBlocked(effect));
  }

  note(wait: PendingWait): void {
    for (const effect of this.running) if (mayBeWithin(effect)) effect.waits.push(wait);
  }

  /** Runs an effect, unless this step has run or is running one under `key`. A failure is not kept. */
  async once(request: EffectRequest): Promise<unknown> {
    const { key } = request;
    const running: Running = { key, hasIntent: false, waits: [], blockers: [] };
    this.running.add(running);
    const known = this.step.memory.effects.get(key);
    const isInherited = known && !this.started.has(key);
    try {
      if (!known) return await this.start(running, request);
      const result = await known;
      this.claims.skip(result);
      return deepCopy(result.value);
    } catch (error) {
      // An earlier attempt's effect may fail for the very reason that its signal has aborted.
      if (isInherited && !this.hasEnded) return this.once(request);
      throw error;
    } finally {
      this.running.delete(running);
      endTrace(running);
      this.onChange();
    }
  }

  /** An effect that waits for an answer which will now never reach it must be run anew. */
  end(): void {
    const { step } = this;
    this.hasEnded = true;
    for (const effect of this.running) {
      endTrace(effect);
      if (isBlocked(effect)) step.memory.effects.delete(effect.key);
      const isWaiting = effect.waits.some(({ isDelivered }) => !isDelivered);
      if (isWaiting && (step.isParking || step.run.isPausing)) this.dropIntent(effect);
    }
  }

  /** The first caller gets the effect's own value. What is remembered is a copy. */
  private async start(running: Running, request: EffectRequest): Promise<unknown> {
    const { step } = this;
    const { key, effect, mayRepeat } = request;
    if (!mayRepeat && step.memory.intents.has(key)) throw unknownEffect(step, key);
    let value: unknown;
    let hasBegun = false;
    const perform = async (): Promise<EffectResult> => {
      const intended = mayRepeat ? undefined : this.intend(running);
      if (intended) await intended;
      try {
        if (this.hasEnded) throw notBegun(step, key);
        hasBegun = true;
        const given = trace(running, effect);
        running.blockers = [...running.waits];
        value = await given;
      } catch (error) {
        // One that fails after its attempt was stopped may have been aborted half-way.
        if (!hasBegun || !this.hasEnded) this.dropIntent(running);
        throw error;
      }
      const within = running.waits.filter(({ isDelivered }) => isDelivered);
      const result = {
        value: deepCopy(value),
        interrupts: within.filter(({ request }) => request.kind === "question").length,
        ...(within.length > 0 && { waits: within.map(({ wait }) => wait!.id) }),
      };
      await step.run.waitHandler.keep?.(step, key, result);
      return result;
    };
    this.started.add(key);
    const performed = perform();
    step.memory.effects.set(key, performed);
    performed.catch(() => step.memory.effects.delete(key));
    await performed;
    return value;
  }

  private intend(running: Running): Promise<void> | undefined {
    const { step } = this;
    running.hasIntent = true;
    step.memory.intents.add(running.key);
    return step.run.waitHandler.intend?.(step, running.key);
  }

  private dropIntent(running: Running): void {
    const { step } = this;
    if (!running.hasIntent) return;
    running.hasIntent = false;
    step.memory.intents.delete(running.key);
    step.run.waitHandler.dropIntent?.(step, running.key);
  }
}

function unknownEffect(step: Step, key: string) {
  const message = `${siteText(step)} began the effect ${quote(key)}, which was cut short and may or may not have happened. Catch this in the node, and find out which.`;
  return raise(failure("EFFECT_UNKNOWN", message, step));
}

const notBegun = (step: Step, key: string) =>
  failure("ABORTED", `${siteText(step)} was stopped before the effect ${quote(key)} began.`, step);
