import type { Group } from "../plan/plan.js";

/** A 64-bit hash of the way to a step. Names go into it, and neither time nor edge numbers. */
export interface StepKey {
  readonly high: number;
  readonly low: number;
}

export const FIRST_KEY: StepKey = { high: 0x243f6a88, low: 0x13198a2e };

export function stir({ high, low }: StepKey, word: number): StepKey {
  high = Math.imul(high ^ word, 0x9e3779b1);
  high ^= high >>> 16;
  low = Math.imul(low ^ high, 0x85ebca6b);
  low ^= low >>> 15;
  return { high: (high + low + 1) | 0, low };
}

export const stirKey = (key: StepKey, other: StepKey): StepKey =>
  stir(stir(key, other.high), other.low);

const groupKeys = new WeakMap<Group, StepKey>();

/** The key of the `nth` branch that a step sends to `group`. */
export function keyToward(key: StepKey, group: Group, nth: number): StepKey {
  let groupKey = groupKeys.get(group);
  if (!groupKey) {
    const codes = Array.from(JSON.stringify([group.node.name, group.name]), (sign) =>
      sign.codePointAt(0)!,
    );
    groupKeys.set(group, (groupKey = codes.reduce(stir, FIRST_KEY)));
  }
  return stir(stirKey(key, groupKey), nth);
}

const hex = (word: number): string => (word >>> 0).toString(16).padStart(8, "0");

export const keyText = ({ high, low }: StepKey): string => hex(high) + hex(low);
