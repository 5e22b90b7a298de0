import { event } from "../event-stream.js";

/** These protocols carry plain JSON, which would refuse a bigint and empty a Map or a Set. */
function plain(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Map || value instanceof Set ? [...value] : value;
}

export const jsonEvents = (items: readonly object[]): string =>
  items.map((item) => event(JSON.stringify(item, plain))).join("");
