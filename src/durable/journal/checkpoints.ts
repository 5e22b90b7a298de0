import type { Values } from "../../shared/plain.js";
import type { ThreadEntry } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { applyPatch } from "../format/patch.js";

// A checkpoint holds all that has changed since an earlier one. They add up as the digits of a counter
// do: after 15 of one level, the next is of the level above, and takes their place in the chain. So
// a change is stored once more for each level, and a chain has at most 15 checkpoints of each.

/** A thread's log has a checkpoint after this many entries. */
export const CHECKPOINT_EVERY = 64;
const MAX_PER_LEVEL = 15;

/** The checkpoints of one level in a chain, and the state at the last of them. */
interface Tier {
  readonly level: number;
  readonly positions: readonly number[];
  readonly state: Values;
}

/** The checkpoints that lead up to a state, the highest level first. */
export type Chain = readonly Tier[];

export const NO_STATE: Values = Object.freeze({});

export const positionsOf = (chain: Chain): number[] => chain.flatMap(({ positions }) => positions);

export const stateOf = (chain: Chain): Values => chain.at(-1)?.state ?? NO_STATE;

/** The part of a chain that a checkpoint of this level builds on. */
export const baseFor = (chain: Chain, level: number): Chain =>
  chain.filter((tier) => tier.level >= level);

export function nextLevel(chain: Chain): number {
  const isFull = (level: number) =>
    chain.some((tier) => tier.level === level && tier.positions.length >= MAX_PER_LEVEL);
  let level = 0;
  while (isFull(level)) level++;
  return level;
}

/** The chain that ends on a checkpoint, from the one that it builds on. */
export function extended(base: Chain, position: number, { checkpoint, patch }: ThreadEntry): Chain {
  const { level } = checkpoint!;
  const earlier = base.find((tier) => tier.level === level)?.positions ?? [];
  const state = frozen(applyPatch(stateOf(base), patch) as Values);
  return [...baseFor(base, level + 1), { level, positions: [...earlier, position], state }];
}
