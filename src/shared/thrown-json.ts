/** Headers carry keys and cookies, which must reach neither a message nor a store. */
const HEADERS = /header|^(proxy-)?authorization$|^(set-)?cookie$/i;
const MAX_DEPTH = 32;

/**
 * The first `maxLength` characters of a thrown object's JSON, without headers. A property that throws
 * when it is read, closes a cycle or is nested very deep is left out.
 */
export function thrownJson(thrown: object, maxLength: number): { json: string; isWhole: boolean } {
  const ancestors = new Set<unknown>();
  // Never less than what is left of `maxLength`, so the walk stops only beyond the cut.
  let room = maxLength;

  function read(holder: object, key: string | number): unknown {
    try {
      return plain((holder as Record<string, unknown>)[key]);
    } catch {
      return undefined;
    }
  }

  function plain(value: unknown): unknown {
    if (value instanceof Date || value instanceof URL) return value.toJSON();
    if (typeof value === "bigint") return String(value);
    if (typeof value === "function" || typeof value === "symbol") return undefined;
    if (typeof value === "string") {
      const text = value.slice(0, maxLength);
      room -= text.length;
      return text;
    }
    if (typeof value !== "object" || value === null) return value;
    if (ancestors.has(value) || ancestors.size >= MAX_DEPTH) return undefined;
    ancestors.add(value);
    try {
      return Array.isArray(value) ? items(value) : properties(value);
    } finally {
      ancestors.delete(value);
    }
  }

  function items(list: unknown[]): unknown[] {
    const kept = [];
    for (let at = 0; at < list.length && room-- >= 0; at++) kept.push(read(list, at));
    return kept;
  }

  function properties(object: object): object {
    const kept = [];
    const keys = Object.keys(object);
    for (const key of object instanceof Error ? ["name", "message", ...keys] : keys) {
      if (room < 0) break;
      if (HEADERS.test(key)) continue;
      const value = read(object, key);
      if (value === undefined) continue;
      room--;
      kept.push([key, value]);
    }
    return Object.fromEntries(kept) as object;
  }

  const json = JSON.stringify(plain(thrown));
  return { json: json.slice(0, maxLength), isWhole: json.length <= maxLength };
}
