import { isDirective } from "../state/directives.js";
import { isPlainObject } from "../shared/plain.js";
import { messageOf } from "../shared/wording.js";

/** A number in an entry is the index of another entry. */
export type ValueEntry =
  | readonly [kind: "atom" | "piece", text: string]
  | readonly [kind: "text", pieces: number]
  | readonly [kind: "member", key: string, value: number]
  | readonly [kind: "group", label: string, members: number]
  | readonly [kind: "run", ...parts: number[]];

const MAX_DEPTH = 200;
const PIECE_LENGTH = 128;
const SHOWN_OF_BINARY = 64;

/**
 * Any values as JSON for a page to show, each distinct part once. Lists and texts are cut into runs
 * that are shared too, so a chat's thousand states cost little more than its last.
 */
export class ValueTable {
  readonly entries: ValueEntry[] = [];
  readonly #byContent = new Map<string, number>();
  readonly #byIdentity = new Map<unknown, number>();
  #depth = 0;

  /** Adds a value, and gives the index of its entry. */
  add(value: unknown): number {
    if (typeof value === "string") return this.#addText(value);
    if (typeof value !== "object" || value === null) return this.#intern(["atom", atomText(value)]);
    const known = this.#byIdentity.get(value);
    if (known !== undefined) return known;
    if (this.#depth >= MAX_DEPTH) return this.#intern(["atom", "(too deep to show)"]);

    this.#byIdentity.set(value, this.#intern(["atom", "(circular)"]));
    this.#depth++;
    const index = this.#intern(this.#entryOf(value));
    this.#depth--;
    this.#byIdentity.set(value, index);
    return index;
  }

  #entryOf(value: object): ValueEntry {
    try {
      if (value instanceof Date) return ["atom", `Date ${value.toJSON() ?? "(invalid)"}`];
      if (value instanceof RegExp || value instanceof URL) return ["atom", String(value)];
      const { label, items = [], members = [] } = partsOf(value);
      const parts = [
        ...items.map((item) => this.add(item)),
        ...members.map(([key, member]) => this.#intern(["member", key, this.add(member)])),
      ];
      return ["group", label, this.#join(parts)];
    } catch (error) {
      return ["atom", `(unreadable: ${messageOf(error)})`];
    }
  }

  #addText(text: string): number {
    const pieces: number[] = [];
    for (let at = 0; at < text.length; at += PIECE_LENGTH) {
      pieces.push(this.#intern(["piece", text.slice(at, at + PIECE_LENGTH)]));
    }
    return this.#intern(["text", this.#join(pieces)]);
  }

  /** A tree of runs. The parts decide where runs end, so a change disturbs only those near it. */
  #join(parts: readonly number[]): number {
    if (parts.length === 1) return parts[0]!;
    if (parts.length <= 8) return this.#intern(["run", ...parts]);
    const runs: number[] = [];
    let run: number[] = [];
    parts.forEach((part, index) => {
      run.push(part);
      const ends = run.length >= 32 || (run.length >= 2 && isOneInEight(part));
      if (!ends && index < parts.length - 1) return;
      runs.push(this.#intern(["run", ...run]));
      run = [];
    });
    return this.#join(runs);
  }

  #intern(entry: ValueEntry): number {
    const content = JSON.stringify(entry);
    if (!this.#byContent.has(content)) {
      this.#byContent.set(content, this.entries.length);
      this.entries.push(entry);
    }
    return this.#byContent.get(content)!;
  }
}

const isOneInEight = (index: number): boolean => Math.imul(index + 1, 0x9e3779b1) >>> 29 === 0;

function atomText(value: unknown): string {
  if (typeof value === "bigint") return `${value}n`;
  return typeof value === "function" ? `function ${value.name}` : String(value);
}

interface Parts {
  readonly label: string;
  readonly items?: readonly unknown[];
  readonly members?: readonly [string, unknown][];
}

function partsOf(value: object): Parts {
  if (Array.isArray(value)) return { label: `list(${value.length})`, items: Array.from(value) };
  if (value instanceof Set) return { label: `Set(${value.size})`, items: [...value] };
  if (value instanceof Map) {
    const pairs = [...(value as Map<unknown, unknown>)];
    const label = `Map(${value.size})`;
    if (pairs.some(([key]) => typeof key === "object")) return { label, items: pairs };
    return { label, members: pairs.map(([key, member]) => [atomText(key), member]) };
  }
  if (isDirective(value)) {
    const members = membersOf(value).filter(([key]) => key !== "directive");
    return { label: `${value.directive}()`, members };
  }
  if (value instanceof Error) {
    const members = membersOf(value, ["cause", "errors", "stack"]);
    return { label: `${value.name}: ${value.message}`, members };
  }
  const label = isPlainObject(value) ? "" : (value.constructor?.name ?? "");
  if (!ArrayBuffer.isView(value)) return { label, members: membersOf(value) };
  const items = Array.prototype.slice.call(value, 0, SHOWN_OF_BINARY);
  return { label: `${label}(${value.byteLength} bytes)`, items };
}

/** Drawing must not run a user's getters. An error's hidden keys are safe, and worth showing. */
function membersOf(value: object, hidden: readonly string[] = []): [string, unknown][] {
  return Object.entries(Object.getOwnPropertyDescriptors(value)).flatMap(([key, property]) => {
    if (hidden.includes(key)) return [[key, Reflect.get(value, key)]];
    return property.enumerable ? [[key, property.get ?? property.value]] : [];
  });
}
