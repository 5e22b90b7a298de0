import { LRUCache } from "lru-cache";
import type { Values } from "../../shared/plain.js";
import { bytesOf, isCollection, kindOf, membersOf } from "../format/kinds.js";

const MOST_BYTES = 64 * 2 ** 20;
const SHARE_OF_HEAP = 1 / 8;
/** About what a number takes, or the header of a string or an object. */
const OVERHEAD = 24;
/** About what it takes to have an item in the cache at all. */
const ITEM_OVERHEAD = 1024;
/** Deeper parts are not counted, so that no state can overflow the stack. */
const MOST_DEPTH = 200;

/** A browser does not tell, and has no `process`. */
const heapLimit = (): number =>
  globalThis.process?.getBuiltinModule?.("node:v8").getHeapStatistics().heap_size_limit ?? Infinity;

/** One for the process, so that the bound holds however many `durable()`s it makes. */
let shared: LRUCache<string, object> | undefined;
let sections = 0;

export interface Cache<T> {
  get(key: string): T | undefined;
  set(key: string, item: T): void;
}

/** A part of the process's cache, whose keys are its own. An item that is too large is not kept. */
export function cacheSection<T extends object>(bytesIn: (item: T) => number): Cache<T> {
  shared ??= new LRUCache({
    maxSize: Math.floor(Math.min(MOST_BYTES, heapLimit() * SHARE_OF_HEAP)),
  });
  const cache = shared;
  const prefix = `${sections++} `;
  return {
    get: (key) => cache.get(prefix + key) as T | undefined,
    set(key, item) {
      cache.set(prefix + key, item, { size: ITEM_OVERHEAD + bytesIn(item) });
    },
  };
}

/** The sizes of large values. A small one is counted again faster than it would be remembered. */
const sizes = new WeakMap<object, number>();
const REMEMBER_FROM = 4096;

/** About how many bytes a frozen value holds. It does not look into a large part twice. */
export function sizeOf(value: unknown, depth = 0): number {
  if (typeof value === "string") return OVERHEAD + 2 * value.length;
  if (typeof value !== "object" || value === null || depth > MOST_DEPTH) return OVERHEAD;
  const known = sizes.get(value);
  if (known !== undefined) return known;
  // A part that is shared is counted each time, so the sum needs a ceiling.
  const size = Math.min(OVERHEAD + sizeOfContent(value, depth + 1), 2 * MOST_BYTES);
  if (size >= REMEMBER_FROM) sizes.set(value, size);
  return size;
}

function sizeOfContent(value: object, depth: number): number {
  let size = 0;
  const kind = kindOf(value);
  if (kind === "bytes") return bytesOf(value).length;
  if (kind === "Object") {
    for (const key in value) size += OVERHEAD + sizeOf(key) + sizeOf((value as Values)[key], depth);
  } else if (isCollection(kind)) {
    for (const member of membersOf(value)) size += sizeOf(member, depth);
  }
  return size;
}
