import { deepCopy } from "../../shared/content.js";
import type { Step } from "../model/step.js";
import type { EffectResult } from "../model/wait.js";
import { endTrace, mayBeWithin, trace } from "../rx/async-trace.js";
import type { Claims } from "./claims.js";
import type { PendingWait } from "./pending-wait.js";

/** A `once` that a call waits for. */
interface Running {
  readonly key: string;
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
  async once(key: string, effect: () => unknown): Promise<unknown> {
    const running: Running = { key, waits: [], blockers: [] };
    this.running.add(running);
    const known = this.step.memory.effects.get(key);
    const isInherited = known && !this.started.has(key);
    try {
      if (!known) return await this.start(running, effect);
      const result = await known;
      this.claims.skip(result);
      return deepCopy(result.value);
    } catch (error) {
      // An earlier attempt's effect may fail for the very reason that its signal has aborted.
      if (isInherited && !this.hasEnded) return this.once(key, effect);
      throw error;
    } finally {
      this.running.delete(running);
      endTrace(running);
      this.onChange();
    }
  }

  /** An effect that waits for an answer which will now never reach it must be run anew. */
  end(): void {
    this.hasEnded = true;
    for (const effect of this.running) {
      endTrace(effect);
      if (isBlocked(effect)) this.step.memory.effects.delete(effect.key);
    }
  }

  /** The first caller gets the effect's own value. What is remembered is a copy. */
  private async start(running: Running, effect: () => unknown): Promise<unknown> {
    const { step } = this;
    const { key } = running;
    let value: unknown;
    const perform = async (): Promise<EffectResult> => {
      const given = trace(running, effect);
      running.blockers = [...running.waits];
      value = await given;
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
}
