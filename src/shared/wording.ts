import { isPlainObject } from "./plain.js";
import { thrownJson } from "./thrown-json.js";

/** A user's name or id as it appears in an error message. */
export const quote = (text: string): string => JSON.stringify(text);

export const quoteAll = (texts: Iterable<string>): string => Array.from(texts, quote).join(", ");

/** The text of anything that can be thrown. */
export function messageOf(error: unknown): string {
  try {
    const { message } = Object(error) as { message?: unknown };
    if (typeof message === "string") return message;
    // A thrown response body is most often { error: "…" } or { error: { message: "…" } }.
    const { error: inner } = Object(error) as { error?: unknown };
    const words = typeof inner === "string" ? inner : (Object(inner) as Error).message;
    if (typeof words === "string") return words;
    const text = isPlainObject(error) && !("toString" in error) ? DEFAULT_TEXT : String(error);
    if (!text.includes(DEFAULT_TEXT)) return text;
    if (!isPlainObject(error) && !Array.isArray(error)) return sketch(error);
    const { json, isWhole } = thrownJson(error, 500);
    return isWhole ? json : `${json}…`;
  } catch {
    return "an error that cannot be printed";
  }
}

const DEFAULT_TEXT = "[object Object]";

/** A few words for a value that was not what an API takes. */
export function sketch(value: unknown): string {
  if (typeof value === "string") return quote(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return "a list";
  if (Object.prototype.toString.call(value) === "[object Generator]")
    return "a generator that is not async";
  const className = (value as { constructor?: { name?: string } }).constructor?.name;
  return className && className !== "Object" ? `an instance of ${className}` : "an object";
}

/** Keys as a program would write them: `.items[2].title`. Long paths lose their middle. */
export function pathText(keys: readonly PropertyKey[]): string {
  const parts = keys.map((key) => (typeof key === "number" ? `[${key}]` : `.${String(key)}`));
  if (parts.length > 12) parts.splice(8, parts.length - 10, "…");
  return parts.join("");
}

/**
 * Suggests the candidate nearest to a misspelt name, as a sentence with a leading space. One that
 * takes more than `maxEdits` to reach is no help.
 */
export function didYouMean(
  name: string,
  candidates: Iterable<string>,
  maxEdits = Math.max(2, name.length / 2),
): string {
  let nearest: string | undefined;
  let least = Infinity;
  for (const candidate of candidates) {
    const distance = editDistance(comparable(name), comparable(candidate));
    if (distance >= least) continue;
    nearest = candidate;
    least = distance;
  }
  return nearest === undefined || least > maxEdits ? "" : ` Did you mean ${quote(nearest)}?`;
}

const comparable = (name: string): string => name.slice(0, 64).toLowerCase();

/** Two neighbours that have traded places count as one edit. */
function editDistance(a: string, b: string): number {
  let twoAbove: number[] = [];
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const isSwap = a[i] === b[j - 1] && a[i - 1] === b[j];
      const kept = Math.min(
        above[j]! + (a[i] === b[j] ? 0 : 1),
        isSwap ? twoAbove[j - 1]! + 1 : Infinity,
      );
      row.push(Math.min(row[j]! + 1, above[j + 1]! + 1, kept));
    }
    twoAbove = above;
    above = row;
  }
  return above[b.length]!;
}
