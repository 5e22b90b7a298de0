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
  const keys: PropertyKey[] = [];
  let isJson = true;
  let bytes = 0;

  const refuse = (what: string, advice = "Convert it to plain data first.") => {
    throw new BadWrite(`${what}. ${advice}`, keys);
  };

  const visitAt = (key: PropertyKey, child: unknown) => {
    keys.push(key);
    visit(child);
    keys.pop();
  };

  const visitAll = (parent: object) => {
    if (keys.length > MAX_DEPTH) refuse("the value is cyclic, or nested too deep");
    if (Array.isArray(parent)) for (let at = 0; at < parent.length; at++) visitAt(at, parent[at]);
    else for (const key of Object.keys(parent)) visitAt(key, (parent as Values)[key]);
  };

  const visitObject = (value: object) => {
    const kind = kindOf(value);
    if (!kind) refuse(`it is ${sketch(value)}`);
    // JSON would store what a `toJSON` gives, also one that is not enumerable.
    if (typeof (value as { toJSON?: unknown }).toJSON === "function") isJson = false;
    if (kind === "Array") return visitAll(value);
    if (kind === "Object") {
      if (hasSymbolKey(value)) refuse("the object has a symbol key");
      if (isBare(value)) isJson = false;
      return visitAll(value);
    }
    isJson = false;
    if (kind === "directive") visitAll(value);
    else if (kind === "Map" || kind === "Set") visitAll(membersOf(value));
    else if (kind === "bytes") count((value as ArrayBuffer).byteLength);
  };

  const count = (more: number) => {
    if ((bytes += more) > maxBytes) throw new TooLarge();
  };

  const visit = (value: unknown): void => {
    count(typeof value === "string" ? value.length + 1 : 1);
    if (typeof value === "function" || typeof value === "symbol") refuse(`it is a ${typeof value}`);
    else if (typeof value === "number") isJson &&= Number.isFinite(value) && !Object.is(value, -0);
    else if (value === undefined || typeof value === "bigint") isJson = false;
    else if (typeof value === "object" && value !== null) visitObject(value);
  };

  visit(root);
  return { isJson };
}
