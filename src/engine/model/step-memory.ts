import type { Past } from "./port.js";
import type { EffectResult, Settlement, Wait } from "./wait.js";

/** A wait that has ended. */
export interface Settled {
  readonly settlement: Settlement;
  /** Its place in the order in which the step's waits ended. */
  readonly order: number;
  /** No node may act on it before this. */
  readonly stored?: Promise<void> | undefined;
}

/** What a step's attempts share: its waits, how they ended, and the results of `once`. */
export class StepMemory {
  readonly waits = new Map<string, Wait>();
  readonly settled = new Map<string, Settled>();
  readonly effects = new Map<string, Promise<EffectResult>>();
  /** The keys of the effects with `repeat: false` that have begun, and have not failed. */
  readonly intents: Set<string>;
  private settlements = 0;

  constructor({ waits = [], settlements = [], effects = [], intents }: Past = {}) {
    this.intents = new Set(intents);
    for (const wait of waits) this.waits.set(wait.id, wait);
    for (const [id, settlement] of settlements) this.settle(id, settlement);
    for (const [key, result] of effects) this.effects.set(key, Promise.resolve(result));
  }

  settle(id: string, settlement: Settlement, stored?: Promise<void>): void {
    this.settled.set(id, { settlement, order: this.settlements++, stored });
  }
}
