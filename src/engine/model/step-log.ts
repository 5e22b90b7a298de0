import type { Past } from "./port.js";
import { Recalls } from "./remembered.js";
import {
  hasFailed,
  type Detour,
  type EffectEnding,
  type EffectFailure,
  type EffectResult,
  type Settlement,
  type Wait,
} from "./wait.js";

/** A wait, a called graph or an effect that has ended. */
export interface Settled {
  readonly settlement: Settlement;
  /** Its place in the order in which they ended. */
  readonly order: number;
  /** No node may act on it before this. */
  readonly stored?: Promise<void> | undefined;
}

/** The id under which an effect has its place among the step's endings. */
export const effectId = (key: string): string => `once:${key}`;

/** The same for the failure of a key that had failed so often before. */
export const failureId = (key: string, before = 0): string => `failed:${before}:${key}`;

/**
 * What a step's attempts share: its waits, how they ended, and the results of `once`. Each table but
 * the first is made when it is needed, since thousands of steps may be waiting with no use for it.
 */
export class StepLog {
  readonly waits = new Map<string, Wait>();
  /** By the id of the wait or effect. */
  detours: Map<string, Detour> | undefined;
  /** The number of things that have ended. */
  endings = 0;
  #settled: Map<string, Settled> | undefined;
  #effects: Map<string, Promise<EffectResult>> | undefined;
  #failures: Map<string, EffectFailure> | undefined;
  #recalls: Recalls | undefined;
  #intents: Set<string> | undefined;

  constructor(past: Past = {}) {
    const { waits = [], settlements = [], effects = [], failures = [] } = past;
    for (const recall of past.recalls ?? []) this.recalls.add(recall);
    for (const key of past.intents ?? []) this.intents.add(key);
    for (const wait of waits) this.open(wait);
    for (const [id, settlement] of settlements) this.settle(id, settlement);
    for (const [key, result] of effects) {
      this.effects.set(key, Promise.resolve(result));
      this.endEffect(effectId(key), result);
    }
    for (const [id, failure] of failures) this.failEffect(id, failure);
  }

  get settled(): Map<string, Settled> {
    return (this.#settled ??= new Map());
  }

  get effects(): Map<string, Promise<EffectResult>> {
    return (this.#effects ??= new Map());
  }

  /** By the `failureId`. They last only as long as their attempt. */
  get failures(): Map<string, EffectFailure> {
    return (this.#failures ??= new Map());
  }

  /** They last only as long as their attempt. */
  get recalls(): Recalls {
    return (this.#recalls ??= new Recalls());
  }

  /** The keys of the effects with `repeat: false` that have begun, and have not failed. */
  get intents(): Set<string> {
    return (this.#intents ??= new Set());
  }

  open(wait: Wait): void {
    this.waits.set(wait.id, wait);
    if (wait.detour) this.addDetour(wait.id, wait.detour);
  }

  settle(id: string, settlement: Settlement, stored?: Promise<void>): void {
    this.settled.set(id, { settlement, order: this.endings++, stored });
  }

  endEffect(id: string, { detour }: EffectEnding): void {
    if (!this.settled.has(id)) this.settle(id, { byTime: false });
    if (detour) this.addDetour(id, detour);
  }

  failEffect(id: string, failure: EffectFailure): void {
    this.failures.set(id, failure);
    this.endEffect(id, failure);
  }

  /** Forgets the effects and children that have failed, and all recalls, so that the next attempt makes them anew. */
  forgetFailures(): void {
    const failed = [...(this.#failures?.keys() ?? [])];
    for (const [id, wait] of this.waits) {
      if (wait.kind !== "child") continue;
      const settlement = this.settled.get(id)?.settlement;
      if (!settlement) this.waits.set(id, { ...wait, isInherited: true });
      else if (hasFailed(settlement)) failed.push(id);
    }
    for (const id of failed) {
      this.waits.delete(id);
      this.settled.delete(id);
      this.detours?.delete(id);
    }
    this.#failures?.clear();
    this.#recalls?.clear();
  }

  /** `Infinity` for what has not ended. */
  orderOf(id: string | undefined): number {
    return this.#settled?.get(id ?? "")?.order ?? Infinity;
  }

  private addDetour(id: string, detour: Detour): void {
    this.detours ??= new Map();
    this.detours.set(id, detour);
  }
}
