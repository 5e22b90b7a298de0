import { expect } from "./options.js";
import { isPlainObject } from "./plain.js";

/** A key, which one run holds at a time, or a key and the number of runs that may hold it at once. */
export type LockOption = string | { readonly key: string; readonly count?: number | undefined };

const MAX_KEY_LENGTH = 512;
const MAX_COUNT = 1_000_000;

const isKey = (key: unknown): boolean =>
  typeof key === "string" &&
  key !== "" &&
  key.length <= MAX_KEY_LENGTH &&
  !/[\0\p{Surrogate}]/u.test(key);

const isCount = (count: unknown): boolean =>
  Number.isInteger(count) && (count as number) >= 1 && (count as number) <= MAX_COUNT;

function isLock(lock: unknown): boolean {
  if (!isPlainObject(lock)) return isKey(lock);
  const { key, count = 1, ...others } = lock;
  return isKey(key) && isCount(count) && Object.keys(others).length === 0;
}

export const aLock = expect(
  `a key (well-formed text of 1 to ${MAX_KEY_LENGTH} characters, with no NUL), or { key, count } ` +
    `with a whole count from 1 to ${MAX_COUNT}`,
  isLock,
);

export const lockOf = (option: LockOption): { key: string; count: number } =>
  typeof option === "string"
    ? { key: option, count: 1 }
    : { key: option.key, count: option.count ?? 1 };
