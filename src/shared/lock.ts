import { anId } from "./ids.js";
import { expect } from "./options.js";
import { isPlainObject } from "./plain.js";

/** A key, which one run holds at a time, or a key and the number of runs that may hold it at once. */
export type LockOption = string | { readonly key: string; readonly count?: number | undefined };

const MAX_COUNT = 1_000_000;

const isCount = (count: unknown): boolean =>
  Number.isInteger(count) && (count as number) >= 1 && (count as number) <= MAX_COUNT;

function isLock(lock: unknown): boolean {
  if (!isPlainObject(lock)) return anId.accepts(lock);
  const { key, count = 1, ...others } = lock;
  return anId.accepts(key) && isCount(count) && Object.keys(others).length === 0;
}

export const aLock = expect(
  `a key (${anId.wants}), or { key, count } with a whole count from 1 to ${MAX_COUNT}`,
  isLock,
);

export const lockOf = (option: LockOption): { key: string; count: number } =>
  typeof option === "string"
    ? { key: option, count: 1 }
    : { key: option.key, count: option.count ?? 1 };
