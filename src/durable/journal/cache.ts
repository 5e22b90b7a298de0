import { LRUCache } from "lru-cache";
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
  const maxSize = () => Math.floor(Math.min(MOST_BYTES, heapLimit() * SHARE_OF_HEAP));
  const cache = (shared ??= new LRUCache({ maxSize: maxSize() }));
  const prefix = `${sections++} `;
  return {
    get: (key) => cache.get(prefix + key) as T | undefined,
    set: (key, item) => void cache.set(prefix + key, item, { size: ITEM_OVERHEAD + bytesIn(item) }),
  };
}

const sizes = new WeakMap<object, number>();

/** About how many bytes a frozen value holds. Costs what is new in it. */
export function sizeOf(value: unknown, depth = 0): number {
  if (typeof value === "string") return OVERHEAD + 2 * value.length;
  if (typeof value !== "object" || value === null || depth > MOST_DEPTH) return OVERHEAD;
  let size = sizes.get(value);
  if (size !== undefined) return size;
  const kind = kindOf(value);
  size = OVERHEAD + (kind === "bytes" ? bytesOf(value).length : 0);
  if (isCollection(kind)) for (const member of membersOf(value)) size += sizeOf(member, depth + 1);
  // Parts that are shared many times over are counted each time.
  size = Math.min(size, 2 * MOST_BYTES);
  sizes.set(value, size);
  return size;
}
