import type { Client, ClientConfig } from "pg";
import { importPeer } from "../../durable/store/import-peer.js";
import { GraphError } from "../../shared/graph-error.js";

/** What the store needs of a `pg.Pool`, spelt out so that pg's types need not be installed. */
export interface PostgresPool {
  /** Tells a pool from a single client, which could not reconnect. */
  readonly idleCount: number;
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
  on(event: "error", listener: () => void): unknown;
  off(event: "error", listener: () => void): unknown;
}

/** What a `pg.Pool` makes its connections from. A look-alike may lack it. */
interface PoolParts {
  readonly Client?: typeof Client;
  readonly options?: ClientConfig;
}

/** The way to a database, through the store's own pool or a borrowed one. */
export interface Database {
  /** How many milliseconds the server may spend on a query, if the pool limits its own wait. */
  readonly timeout: number | undefined;
  /** The rows of the last statement. With values, there can be only one. */
  query<Row>(sql: string, values?: unknown[]): Promise<Row[]>;
  /** A client like the pool's own, which takes no place in it and is not yet connected. */
  readonly newClient: ((settings: ClientConfig) => Client) | undefined;
  release(): Promise<void>;
}

/** No "@" in the path and no "#": pg would take part of a password for a name, and errors show names. */
const SOUND_URL = /^postgres(ql)?:\/\/[^/?#]*(\/[^?#@]*)?(\?[^#]*)?$/;

const SERVER_SHARE = 0.9;
const MAX_TIMEOUT = 2 ** 31 - 1;

export async function openDatabase(source: string | PostgresPool): Promise<Database> {
  if (typeof source === "string" && SOUND_URL.test(source)) return withOwnPool(source);
  if (typeof source === "object" && typeof source?.idleCount === "number") {
    return databaseOf(source, async () => {
      source.off("error", ignoreIdleError);
    });
  }
  throw new GraphError(
    "INVALID_OPTION",
    "postgresStore takes a pg.Pool, or a URL like postgres://user:password@host:5432/database " +
      "in which special characters are percent-encoded.",
  );
}

async function withOwnPool(connectionString: string): Promise<Database> {
  const { default: pg } = await importPeer("pg", () => import("pg"));
  // By default pg waits for ever, both for a connection and for an answer on a dead one.
  const pool = new pg.Pool({
    connectionString,
    connectionTimeoutMillis: 10_000,
    query_timeout: 60_000,
    allowExitOnIdle: true,
    fallback_application_name: "rxfabric",
  });
  return databaseOf(pool, () => pool.end());
}

function databaseOf(pool: PostgresPool, release: () => Promise<void>): Database {
  const { Client, options } = pool as PoolParts;
  pool.on("error", ignoreIdleError);
  return {
    timeout: serverTimeout(options),
    async query<Row>(sql: string, values?: unknown[]) {
      // For several statements pg gives a list of results.
      const results = [await pool.query(sql, values)].flat();
      return results.at(-1)!.rows as Row[];
    },
    // The pool hides its password from a spread.
    newClient:
      Client &&
      options &&
      ((settings) => new Client({ ...options, password: options.password, ...settings })),
    release,
  };
}

/**
 * pg's `query_timeout` only ends the wait: the query would keep its backend, and might still commit.
 * So the server is told to give up a little sooner. As in pg, the URL's setting wins.
 */
function serverTimeout(options: ClientConfig | undefined): number | undefined {
  const inUrl = new URLSearchParams(options?.connectionString?.split("?")[1]).get("query_timeout");
  const wait = Number(inUrl ?? options?.query_timeout);
  return wait > 0 ? Math.min(Math.ceil(wait * SERVER_SHARE), MAX_TIMEOUT) : undefined;
}

/** The pool has dropped the connection already, but an error that nobody hears ends the process. */
function ignoreIdleError(): void {}
