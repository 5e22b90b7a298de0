import type { Lease } from "./postgres-pool.js";
import { lowerTimeout } from "./postgres-procedures.js";

/** Text as SQL. The `E` form means the same whatever `standard_conforming_strings` is. */
export const literal = (text: string): string => `E'${text.replace(/['\\]/g, "$&$&")}'`;

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** A number as a `bigint`, since an index on one does not serve a comparison with a fraction. */
export const integer = (value: number): string =>
  `(${BigInt(Math.floor(Math.min(value, Number.MAX_SAFE_INTEGER)))})`;

/**
 * Runs SQL under the pool's time limit and under settings of its own. All goes in one message, which
 * is one transaction and one round trip, so nothing is left on the connection for a pooler to lose
 * or pass on. Such a message can have no parameters: values go through `literal` and `integer`.
 */
export function runScript<Row>(
  lease: Lease,
  settings: Record<string, string>,
  sql: string,
): Promise<Row[]> {
  const script = Object.entries(settings).map(
    ([name, value]) => `SET LOCAL ${name} = ${literal(value)}`,
  );
  if (lease.timeout) script.push(`SELECT ${lowerTimeout("statement_timeout", `${lease.timeout}`)}`);
  return lease.query<Row>([...script, sql].join(";"));
}
