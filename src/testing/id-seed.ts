import { toText } from "./fingerprints.js";

/**
 * The `idSeed` of a run in virtual time. A test gets the same `ctx.id`s whenever it runs, and yet
 * the next turn of a chat gets others.
 */
export const idSeedOf = (input: unknown, from: unknown) => (): string => toText([input, from]);
