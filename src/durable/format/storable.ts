import { BadWrite } from "../../state/bad-write.js";
import { isDirective } from "../../state/directives.js";
import { isPlainObject } from "../../shared/plain.js";
import { sketch } from "../../shared/wording.js";

/** Room for an entry's own nesting around a write of the greatest depth. */
const MAX_DEPTH = 520;

const LEAVES = new Set(
  ["Date", "RegExp", "URL", "URLSearchParams", "ArrayBuffer", "DataView", "Buffer"]
    .concat(["Int8", "Uint8", "Uint8Clamped", "Int16", "Uint16", "Int32", "Uint32"].map(arrayOf))
    .concat(["Float32", "Float64", "BigInt64", "BigUint64"].map(arrayOf)),
);

function arrayOf(element: string): string {
  return `${element}Array`;
}

export class TooLarge extends Error {}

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

  const visitAll = (children: Iterable<[PropertyKey, unknown]>) => {
    if (keys.length > MAX_DEPTH) refuse("the value is cyclic, or nested too deep");
    for (const [key, child] of children) {
      keys.push(key);
      visit(child);
      keys.pop();
    }
  };

  const visitObject = (value: object) => {
    const className = (value as { constructor?: { name?: string } }).constructor?.name;
    if (Array.isArray(value) && className === "Array") return visitAll(value.entries());
    if (isPlainObject(value)) {
      if (Object.getOwnPropertySymbols(value).length > 0) refuse("the object has a symbol key");
      if (Object.getPrototypeOf(value) === null) isJson = false;
      return visitAll(Object.entries(value));
    }
    isJson = false;
    if (isDirective(value)) return visitAll(Object.entries(value));
    if (className === "Map" || className === "Set") {
      return visitAll([...(value as Iterable<unknown>)].entries());
    }
    if (!LEAVES.has(className!)) refuse(`it is ${sketch(value)}`);
    bytes += (value as Partial<ArrayBuffer>).byteLength ?? 0;
  };

  const visit = (value: unknown): void => {
    bytes += typeof value === "string" ? value.length + 1 : 1;
    if (bytes > maxBytes) throw new TooLarge();
    if (typeof value === "function" || typeof value === "symbol") refuse(`it is a ${typeof value}`);
    else if (typeof value === "number") isJson &&= Number.isFinite(value) && !Object.is(value, -0);
    else if (value === undefined || typeof value === "bigint") isJson = false;
    else if (typeof value === "object" && value !== null) visitObject(value);
  };

  visit(root);
  return { isJson };
}
