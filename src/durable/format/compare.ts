import type { Values } from "../../shared/plain.js";
import { bytesOf, classOfBytes, isBare, isCollection, kindOf, membersOf } from "./kinds.js";

/** It holds a function, so that the client's bundle, which needs only `EXACT`, leaves out the hashing. */
interface Mode {
  readonly isExact: boolean;
  /** Compares the members of two Maps or Sets. */
  readonly equalMembers: (a: readonly unknown[], b: readonly unknown[]) => boolean;
}

const EXACT: Mode = { isExact: true, equalMembers: (a, b) => equalLists(a, b, EXACT) };
const ANY_ORDER: Mode = { isExact: false, equalMembers: equalInAnyOrder };

/**
 * Whether two storable values have the same content. The order of an object's keys, and of the
 * members of a Map or Set, does not count.
 */
export const sameStored = (a: unknown, b: unknown): boolean => equal(a, b, ANY_ORDER);

/** As `sameStored`, and every order counts: either value can stand for the other. */
export const identical = (a: unknown, b: unknown): boolean => equal(a, b, EXACT);

function equal(a: unknown, b: unknown, mode: Mode): boolean {
  if (Object.is(a, b)) return true;
  const kind = kindOf(a);
  if (!kind || kind !== kindOf(b)) return false;
  switch (kind) {
    case "Array":
      return equalLists(a as unknown[], b as unknown[], mode);
    case "Object":
    case "directive":
      return equalObjects(a as Values, b as Values, mode);
    case "Map":
    case "Set":
      return mode.equalMembers(membersOf(a), membersOf(b));
    case "bytes":
      return classOfBytes(a) === classOfBytes(b) && equalBytes(bytesOf(a), bytesOf(b));
    case "Date":
      return Object.is(Number(a), Number(b));
    default:
      return String(a) === String(b);
  }
}

function equalLists(a: readonly unknown[], b: readonly unknown[], mode: Mode): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (!equal(a[at], b[at], mode)) return false;
  return true;
}

function equalObjects(a: Values, b: Values, mode: Mode): boolean {
  const keys = Object.keys(a);
  const others = Object.keys(b);
  if (keys.length !== others.length || (mode.isExact && isBare(a) !== isBare(b))) return false;
  for (const [at, key] of keys.entries()) {
    const isThere = mode.isExact ? others[at] === key : Object.hasOwn(b, key);
    if (!isThere || !equal(a[key], b[key], mode)) return false;
  }
  return true;
}

const equalBytes = (a: Uint8Array, b: Uint8Array): boolean =>
  a.length === b.length && a.every((byte, at) => byte === b[at]);

function equalInAnyOrder(a: readonly unknown[], b: readonly unknown[]): boolean {
  if (a.length !== b.length) return false;
  const unmatched = positionsByHash(b, 0, b.length);
  return a.every((member) => {
    const alike = unmatched.get(hashOf(member)) ?? [];
    const at = alike.findLastIndex((position) => sameStored(member, b[position]));
    if (at < 0) return false;
    alike.splice(at, 1);
    return true;
  });
}

/** The positions of a stretch of a list by the hash of their items, the first one last. */
export function positionsByHash(list: readonly unknown[], from: number, to: number) {
  const positions = new Map<number, number[]>();
  for (let at = to - 1; at >= from; at--) {
    const hash = hashOf(list[at]);
    const alike = positions.get(hash);
    if (alike) alike.push(at);
    else positions.set(hash, [at]);
  }
  return positions;
}

/** Below this depth, content makes no difference to a hash. So a cyclic value has one too. */
const HASH_DEPTH = 8;

/** The same number for values with the same content. */
export function hashOf(value: unknown, depth = 0): number {
  const kind = kindOf(value);
  if (kind === "bytes") return bytesOf(value).reduce(mix, 1);
  if (isCollection(kind)) {
    if (depth > HASH_DEPTH) return 0;
    const hashes = membersOf(value).map((member) => hashOf(member, depth + 1));
    return hashes.reduce(kind === "Array" ? mix : (sum, hash) => (sum + hash) | 0, 2);
  }
  if (!kind && Object(value) === value) return 0;
  const text = String(kind === "Date" ? Number(value) : value);
  let hash = 3;
  for (let at = 0; at < text.length; at++) hash = mix(hash, text.charCodeAt(at));
  return hash;
}

const mix = (hash: number, more: number): number =>
  Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d) ^ Math.imul(more + 1, 0x01000193);
