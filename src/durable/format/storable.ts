import { BadWrite } from "../../state/bad-write.js";
import type { Values } from "../../shared/plain.js";
import { sketch } from "../../shared/wording.js";
import { isBare, kindOf, membersOf } from "./kinds.js";

/** Room for an entry's own nesting around a write of the greatest depth. */
const MAX_DEPTH = 520;

export class TooLarge extends Error {}

export const hasSymbolKey = (value: object): boolean =>
  Object.getOwnPropertySymbols(value).length > 0;

/**
 * Walks a value that is to be stored. Throws a `BadWrite` at what would not come back as it went in,
 * and `TooLarge` as soon as the value is sure to take more than `maxBytes`.
 */
export function inspect(root: unknown, maxBytes = Infinity): { isJson: boolean } {
  const inspection = new Inspection(maxBytes);
  inspection.visit(root);
  return inspection;
}

class Inspection {
  /** Whether JSON would give back all that has been visited. */
  isJson = true;
  /** The way from the root to the value that is being visited. */
  private readonly keys: PropertyKey[] = [];
  private bytes = 0;

  constructor(private readonly maxBytes: number) {}

  visit(value: unknown): void {
    if (typeof value === "string") return this.count(value.length + 1);
    this.count(1);
    if (typeof value === "object") {
      if (value !== null) this.visitObject(value);
    } else if (typeof value === "number") {
      if (!Number.isFinite(value) || Object.is(value, -0)) this.isJson = false;
    } else if (typeof value === "function" || typeof value === "symbol") {
      this.refuse(`it is a ${typeof value}`);
    } else if (typeof value !== "boolean") {
      this.isJson = false;
    }
  }

  private visitObject(value: object): void {
    const kind = kindOf(value);
    if (!kind) this.refuse(`it is ${sketch(value)}`);
    // JSON would store what a `toJSON` gives, also one that is not enumerable.
    if (typeof (value as { toJSON?: unknown }).toJSON === "function") this.isJson = false;
    if (kind === "Array") return this.visitMembers(value);
    if (kind === "Object") {
      if (hasSymbolKey(value)) this.refuse("the object has a symbol key");
      if (isBare(value)) this.isJson = false;
      return this.visitMembers(value);
    }
    this.isJson = false;
    if (kind === "directive") this.visitMembers(value);
    else if (kind === "Map" || kind === "Set") this.visitMembers(membersOf(value));
    else if (kind === "bytes") this.count((value as ArrayBuffer).byteLength);
  }

  private visitMembers(parent: object): void {
    if (this.keys.length > MAX_DEPTH) this.refuse("the value is cyclic, or nested too deep");
    if (Array.isArray(parent)) {
      for (let at = 0; at < parent.length; at++) this.visitAt(at, parent[at]);
    } else {
      for (const key of Object.keys(parent)) this.visitAt(key, (parent as Values)[key]);
    }
  }

  private visitAt(key: PropertyKey, child: unknown): void {
    this.keys.push(key);
    this.visit(child);
    this.keys.pop();
  }

  private count(more: number): void {
    this.bytes += more;
    if (this.bytes > this.maxBytes) throw new TooLarge();
  }

  private refuse(what: string): never {
    throw new BadWrite(`${what}. Convert it to plain data first.`, this.keys);
  }
}
