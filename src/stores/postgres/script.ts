import type { Database } from "./pool.js";

/** Text as SQL. The `E` form means the same whatever `standard_conforming_strings` is. */
export const literal = (text: string): string => `E'${text.replace(/['\\]/g, "$&$&")}'`;

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** The nearest whole number below that a `bigint` holds, also for an infinite one. */
export const whole = (value: number): number =>
  Math.floor(Math.max(Number.MIN_SAFE_INTEGER, Math.min(value, Number.MAX_SAFE_INTEGER)));

/** A number as a `bigint`, since an index on one does not serve a comparison with a fraction. */
export const integer = (value: number): string => `(${BigInt(whole(value))})`;

/** A `timestamptz` in epoch milliseconds. */
export const millisecondsAt = (time: string): string =>
  `floor(extract(epoch FROM ${time}) * 1000)::bigint`;

/** Lowers a timeout of the server's to so many milliseconds, until the transaction ends. */
export const lowerTimeout = (setting: string, milliseconds: string): string => `
  set_config('${setting}', greatest(1, least(
    ${milliseconds}, nullif(extract(epoch FROM current_setting('${setting}')::interval) * 1000, 0)
  ))::integer::text, true)`;

/**
 * Runs SQL under the pool's time limit and under settings of its own. All goes in one message, which
 * is one transaction and one round trip, so nothing is left on the connection for a pooler to lose
 * or pass on. Such a message can have no parameters: values go through `literal` and `integer`.
 */
export function runScript<Row>(
  database: Database,
  settings: Record<string, string>,
  sql: string,
): Promise<Row[]> {
  const { timeout } = database;
  const script = Object.entries(settings).map(
    ([name, value]) => `SET LOCAL ${name} = ${literal(value)}`,
  );
  if (timeout) script.push(`SELECT ${lowerTimeout("statement_timeout", `${timeout}`)}`);
  return database.query<Row>([...script, sql].join(";"));
}
