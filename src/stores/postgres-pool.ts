import { importPeer } from "../durable/store/import-peer.js";
import { GraphError } from "../shared/graph-error.js";

/** What the store needs of a `pg.Pool`, spelt out so that pg's types need not be installed. */
export interface PostgresPool {
  /** Tells a pool from a single client, which could not reconnect. */
  readonly idleCount: number;
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
  on(event: "error", listener: () => void): unknown;
  off(event: "error", listener: () => void): unknown;
}

/** The use of a pool, the store's own or a borrowed one. */
export interface Lease {
  /** How many milliseconds the server may spend on a query, if the pool limits its own wait. */
  readonly timeout: number | undefined;
  /** The rows of the last statement. With values, there can be only one. */
  query<Row>(sql: string, values?: unknown[]): Promise<Row[]>;
  release(): Promise<void>;
}

/** No "@" in the path and no "#": pg would take part of a password for a name, and errors show names. */
const SOUND_URL = /^postgres(ql)?:\/\/[^/?#]*(\/[^?#@]*)?(\?[^#]*)?$/;

const SERVER_SHARE = 0.9;
const MAX_TIMEOUT = 2 ** 31 - 1;

export async function leasePool(source: string | PostgresPool): Promise<Lease> {
  if (typeof source === "string" && SOUND_URL.test(source)) return ownPool(source);
  if (typeof source === "object" && typeof source?.idleCount === "number") {
    return lease(source, async () => void source.off("error", ignoreIdleError));
  }
  throw new GraphError(
    "INVALID_OPTION",
    "postgresStore takes a pg.Pool, or a URL like postgres://user:password@host:5432/database " +
      "in which special characters are percent-encoded.",
  );
}

async function ownPool(connectionString: string): Promise<Lease> {
  const { default: pg } = await importPeer("pg", () => import("pg"));
  // By default pg waits for ever, both for a connection and for an answer on a dead one.
  const pool = new pg.Pool({
    connectionString,
    connectionTimeoutMillis: 10_000,
    query_timeout: 60_000,
    allowExitOnIdle: true,
    fallback_application_name: "rxfabric",
  });
  return lease(pool, () => pool.end());
}

function lease(pool: PostgresPool, release: () => Promise<void>): Lease {
  pool.on("error", ignoreIdleError);
  return {
    timeout: serverTimeout(pool),
    query: async <Row>(sql: string, values?: unknown[]) =>
      [await pool.query(sql, values)].flat().at(-1)!.rows as Row[],
    release,
  };
}

/**
 * pg's `query_timeout` only ends the wait: the query would keep its backend, and might still commit.
 * So the server is told to give up a little sooner. As in pg, the URL's setting wins.
 */
function serverTimeout(pool: PostgresPool): number | undefined {
  const { options } = pool as { options?: { connectionString?: string; query_timeout?: number } };
  const inUrl = new URLSearchParams(options?.connectionString?.split("?")[1]).get("query_timeout");
  const wait = Number(inUrl ?? options?.query_timeout);
  return wait > 0 ? Math.min(Math.ceil(wait * SERVER_SHARE), MAX_TIMEOUT) : undefined;
}

/** The pool has dropped the connection already, but an error that nobody hears ends the process. */
function ignoreIdleError(): void {}
