import { deepEqual } from "../../shared/content.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { approvalIn } from "../../state/call-questions.js";
import { ExtendMessage, RemoveMessages, Replace, isDirective } from "../../state/directives.js";

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g;

/** What a value is. A list's items are what the list is. */
type Kind = "data" | "id" | "tool call" | "reply part";

const MESSAGE_KEYS = new Map<string, Kind>([
  ["msg_id", "id"],
  ["tool_call_id", "id"],
  ["tool_calls", "tool call"],
  ["model_parts", "reply part"],
]);

/** Only a message holds ids. Anywhere else the same keys are the user's own, and hold data. */
function kindAt(owner: Values, ownerKind: Kind, key: string): Kind {
  if (ownerKind === "tool call") return key === "id" ? "id" : "data";
  if (ownerKind === "reply part") return key === "toolCallId" ? "id" : "data";
  const isMessage = "role" in owner;
  return (isMessage && MESSAGE_KEYS.get(key)) || "data";
}

/** The place of a value: its key, and that of the object around it. A list's items have the list's. */
type Place = readonly [key: string, outer: string];

const ROOT: Place = ["", ""];

const ID_KEYS = ["msg_id", "tool_call_id", "toolCallId"];

/** Wider than `kindAt`, since a node may have copied a message's id to a key of its own. */
const mayHoldId = ([key, outer]: Place): boolean =>
  ID_KEYS.includes(key) || (key === "id" && outer === "tool_calls");

/** What one comparison has found. It counts only if the whole is equivalent. */
interface Matches {
  readonly renamed: Map<string, string>;
  readonly origins: Map<string, string>;
  readonly pairs: [object, object][];
}

/**
 * Compares the values of a recorded run with those of a new one, apart from generated ids, and learns
 * which id has taken which one's place. Any other UUID is data. States share most of their parts, so
 * each frozen part is looked at once.
 */
export class Comparer {
  /** The ids that the new run has drawn. */
  readonly generated = new Set<string>();
  private readonly renamed = new Map<string, string>();
  private readonly origins = new Map<string, string>();
  private readonly pairs = new WeakMap<object, object>();
  private readonly hashes = new WeakMap<object, number>();
  private hasNewIds = false;

  areEquivalent(then: unknown, now: unknown, kind: Kind = "data"): boolean {
    const found: Matches = { renamed: new Map(), origins: new Map(), pairs: [] };
    if (!this.compare(then, now, kind, found)) return false;
    for (const [old, id] of found.renamed) {
      this.renamed.set(old, id);
      this.origins.set(id, old);
      this.hasNewIds ||= old !== id;
    }
    for (const [old, part] of found.pairs) this.pairs.set(old, part);
    return true;
  }

  /** An agent's question names its call as a part of a reply does. */
  isSameQuestion(then: unknown, now: unknown): boolean {
    const isAboutCall = approvalIn({ value: now }) !== undefined;
    return this.areEquivalent(then, now, isAboutCall ? "reply part" : "data");
  }

  /** The same for values that are equivalent. */
  hashOf(value: unknown, place = ROOT): number {
    if (typeof value === "string") return mayHoldId(place) ? 0 : hashText(value.replace(UUID, ""));
    if (!isData(value)) return Object(value) === value ? 1 : hashText(String(value));
    let hash = this.hashes.get(value);
    if (hash !== undefined) return hash;
    hash = 2;
    if (Array.isArray(value)) {
      for (const item of value) hash = mix(hash, this.hashOf(item, place));
    } else {
      // A sum, so that the order of the keys does not count.
      for (const [key, part] of Object.entries(value)) {
        hash = (hash + mix(hashText(key), this.hashOf(part, [key, place[0]]))) | 0;
      }
    }
    if (Object.isFrozen(value)) this.hashes.set(value, hash);
    return hash;
  }

  /** A recorded value, with the ids that have taken the place of those in it. */
  translate<T>(value: T, place = ROOT): T {
    if (!this.hasNewIds) return value;
    if (typeof value === "string") return this.newText(value, mayHoldId(place)) as T;
    if (isDirective(value)) {
      if (value.directive === "replace")
        return new Replace(this.translate(value.value, place)) as T;
      if (value.directive === "removeMessages")
        return new RemoveMessages(value.ids.map((id) => this.newText(id, true))) as T;
      return new ExtendMessage(this.newText(value.id, true), value.text, value.place) as T;
    }
    if (Array.isArray(value)) return value.map((item: unknown) => this.translate(item, place)) as T;
    if (!isPlainObject(value)) return value;
    const entries = Object.entries(value);
    return Object.fromEntries(
      entries.map(([key, part]) => [key, this.translate(part, [key, place[0]])]),
    ) as T;
  }

  private newText(text: string, isId: boolean): string {
    const whole = isId ? this.renamed.get(text) : undefined;
    return whole ?? text.replace(UUID, (id) => this.renamed.get(id) ?? id);
  }

  private compare(then: unknown, now: unknown, kind: Kind, found: Matches): boolean {
    if (typeof then === "string" && typeof now === "string")
      return kind === "id" ? this.bind(then, now, found) : this.compareTexts(then, now, found);
    if (!isData(then) || !isData(now)) return deepEqual(then, now);
    if (this.pairs.get(then) === now) return true;
    if (!this.compareParts(then, now, kind, found)) return false;
    if (Object.isFrozen(then) && Object.isFrozen(now)) found.pairs.push([then, now]);
    return true;
  }

  private compareParts(then: Data, now: Data, kind: Kind, found: Matches): boolean {
    if (Array.isArray(then) || Array.isArray(now)) {
      if (!Array.isArray(then) || !Array.isArray(now) || then.length !== now.length) return false;
      return then.every((item, at) => this.compare(item, now[at], kind, found));
    }
    const keys = Object.keys(then);
    return (
      keys.length === Object.keys(now).length &&
      keys.every(
        (key) =>
          Object.hasOwn(now, key) &&
          this.compare(then[key], now[key], kindAt(then, kind, key), found),
      )
    );
  }

  private compareTexts(then: string, now: string, found: Matches): boolean {
    if (then.length !== now.length) return false;
    if (then !== now && then.replace(UUID, "\0") !== now.replace(UUID, "\0")) return false;
    const olds = then.match(UUID) ?? [];
    const ids = now.match(UUID) ?? [];
    return (
      olds.length === ids.length &&
      ids.every(
        (id, at) => (id === olds[at] || this.generated.has(id)) && this.bind(olds[at]!, id, found),
      )
    );
  }

  /** One id stands for one other, wherever they appear. */
  private bind(old: string, id: string, { renamed, origins }: Matches): boolean {
    const known = this.renamed.get(old) ?? renamed.get(old);
    if (known !== undefined) return known === id;
    if (this.origins.has(id) || origins.has(id)) return false;
    renamed.set(old, id);
    origins.set(id, old);
    return true;
  }
}

type Data = unknown[] | Values;

const isData = (value: unknown): value is Data => Array.isArray(value) || isPlainObject(value);

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

function hashText(text: string): number {
  let hash = text.length + 3;
  for (let at = 0; at < text.length; at++) hash = mix(hash, text.charCodeAt(at));
  return hash;
}
