import type { Group } from "../../plan/plan.js";
import { hex } from "../../shared/hex.js";

/** A 64-bit hash of the way to a step. Names go into it, and neither time nor edge numbers. */
export interface StepKey {
  readonly high: number;
  readonly low: number;
}

export const FIRST_KEY: StepKey = { high: 0x243f6a88, low: 0x13198a2e };

/** A key in the making. */
class Hash implements StepKey {
  high: number;
  low: number;

  constructor({ high, low }: StepKey) {
    this.high = high;
    this.low = low;
  }

  stir(word: number): this {
    let high = Math.imul(this.high ^ word, 0x9e3779b1);
    high ^= high >>> 16;
    const low = Math.imul(this.low ^ high, 0x85ebca6b);
    this.low = low ^ (low >>> 15);
    this.high = (high + this.low + 1) | 0;
    return this;
  }

  stirKey({ high, low }: StepKey): this {
    return this.stir(high).stir(low);
  }
}

export const stir = (key: StepKey, word: number): StepKey => new Hash(key).stir(word);

/** The key of the branch that a join makes of others. */
export function keyOfAll(inputs: readonly { readonly key: StepKey }[]): StepKey {
  const hash = new Hash(FIRST_KEY);
  for (const { key } of inputs) hash.stirKey(key);
  return hash;
}

export const keyOfText = (text: string): StepKey =>
  Array.from(text, (sign) => sign.codePointAt(0)!).reduce(stir, FIRST_KEY);

const keyOfGroup = (node: string, group: string) => keyOfText(JSON.stringify([node, group]));

const groupKeys = new WeakMap<Group, StepKey>();

/** The key of the `nth` branch that a step sends to `group`. */
export function keyToward(key: StepKey, group: Group, nth: number): StepKey {
  let groupKey = groupKeys.get(group);
  if (!groupKey) {
    groupKey = keyOfGroup(group.node.name, group.name);
    groupKeys.set(group, groupKey);
  }
  return new Hash(key).stirKey(groupKey).stir(nth);
}

export const keyText = ({ high, low }: StepKey): string => hex(high) + hex(low);

/** The id of the step that the `nth` branch from a step to a group begins, if no join is between. */
export function idToward(stepId: string, node: string, group: string, nth: number): string {
  const high = parseInt(stepId.slice(0, 8), 16) | 0;
  const low = parseInt(stepId.slice(8), 16) | 0;
  return keyText(new Hash({ high, low }).stirKey(keyOfGroup(node, group)).stir(nth));
}

/** What an event says of the innermost `ctx.call` around it. A call's id is its step's, a colon, and its key. */
export function aboutCall(
  calls: readonly string[] = [],
): { call: string; callId: string } | undefined {
  const callId = calls.at(-1);
  return callId === undefined ? undefined : { call: callId.slice(callId.indexOf(":") + 1), callId };
}
