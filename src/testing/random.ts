import { FIRST_KEY, stir } from "../engine/index.js";

/** Like `Math.random`, with the same numbers for the same seed. */
export function seededRandom(seed: number): () => number {
  let key = stir(stir(FIRST_KEY, seed), seed / 2 ** 32);
  return () => {
    key = stir(key, 0);
    return (key.low >>> 0) / 2 ** 32;
  };
}
