import type { GraphError } from "../shared/graph-error.js";
import { isPlainObject } from "../shared/plain.js";
import { messageOf } from "../shared/wording.js";

/** A UUID anywhere, or a message's id of any form. */
const ID = /(?<="msg_id":")(?:[^"\\]|\\.)+|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/gi;

/** `ctx.id` is a UUID of version 5, which `explore` draws alike in every run. */
const FOREIGN_UUID = /[\da-f]{8}-[\da-f]{4}-(?!5)[\da-f]{4}-[\da-f]{4}-[\da-f]{12}/gi;

/** The UUIDs that two runs have both come to, and so cannot have generated. */
export function sharedIds(a: unknown, b: unknown): Set<string> {
  const others = new Set(toText(b).match(FOREIGN_UUID));
  return new Set(
    toText(a)
      .match(FOREIGN_UUID)
      ?.filter((id) => others.has(id)),
  );
}

/**
 * A text for each value, the same for values that differ only in generated ids. An id that just one
 * value holds was generated; one that recurs or is in `dataIds` is data, and counts.
 */
export function fingerprints(values: readonly unknown[], dataIds?: ReadonlySet<string>): string[] {
  const texts = values.map(toText);
  const holders = new Map<string, number>();
  for (const text of texts) {
    for (const id of new Set(text.match(ID))) holders.set(id, (holders.get(id) ?? 0) + 1);
  }
  return texts.map((text) => {
    const places = new Map<string, number>();
    return text.replace(ID, (id) => {
      if (holders.get(id)! > 1 || dataIds?.has(id)) return id;
      if (!places.has(id)) places.set(id, places.size);
      return `\0${places.get(id)}`;
    });
  });
}

export const withoutIds = (text: string): string => text.replace(ID, "");

/** What counts of a run's end. What a failed run had written depends on the order even where the failure does not. */
export const comparablePartOf = ({
  state,
  error,
}: {
  state: unknown;
  error?: GraphError | undefined;
}): unknown => (error ? [error.code, error.path, error.node, messageOf(error.cause)] : state);

/**
 * The `idSeed` of a run in virtual time. A test gets the same `ctx.id`s whenever it runs, and yet
 * the next turn of a chat gets others.
 */
export const idSeedOf = (input: unknown, from: unknown) => (): string => toText([input, from]);

/** JSON that keeps apart what JSON would lose. */
function toText(root: unknown): string {
  const instances = new Map<unknown, number>();
  return JSON.stringify(root, (_key, value: unknown) => {
    if (typeof value === "string" || value === null) return value;
    if (typeof value !== "object") return { [typeof value]: String(value) };
    if (Array.isArray(value) || isPlainObject(value)) return value as unknown;
    // Unlike plain data, an instance may hold itself.
    if (instances.has(value)) return { instance: instances.get(value) };
    instances.set(value, instances.size);
    return [String(value), contentsOf(value)];
  });
}

function contentsOf(instance: object): unknown {
  if (instance instanceof ArrayBuffer) return [...new Uint8Array(instance)];
  return instance instanceof Map || instance instanceof Set ? [...instance] : { ...instance };
}
