import type { Values } from "../../shared/plain.js";
import type { ThreadEntry } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { applyPatches } from "../format/patch.js";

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

/** An entry of a thread's log, with its position. */
export type Placed = readonly [position: number, entry: ThreadEntry];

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

/** A chain with more checkpoints, each of which builds on the one before. */
export function extended(chain: Chain, more: readonly Placed[]): Chain {
  if (more.length === 0) return chain;
  // Those of one level are applied together, so that a list is copied once for each level.
  const { level } = more[0]![1].checkpoint!;
  const alike = more.filter(([, { checkpoint }]) => checkpoint!.level === level);
  const earlier = chain.find((tier) => tier.level === level)?.positions ?? [];
  const positions = [...earlier, ...alike.map(([position]) => position)];
  const tier = { level, positions, state: stateWith(stateOf(chain), alike) };
  return extended([...baseFor(chain, level + 1), tier], more.slice(alike.length));
}

export function stateWith(state: Values, entries: readonly Placed[]): Values {
  const patches = entries.map(([, { patch }]) => patch);
  return frozen(applyPatches(state, patches) as Values);
}
