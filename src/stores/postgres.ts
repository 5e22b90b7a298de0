import { codeOf, storeFailed } from "../durable/store/store-failure.js";
import type { Store } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions, expect } from "../shared/options.js";
import { checkVersion } from "./check-version.js";
import { guard } from "./guard.js";
import { leasePool, type Lease, type PostgresPool } from "./postgres-pool.js";
import { postgresQueries } from "./postgres-queries.js";
import { SCHEMA_VERSION, SET_UP } from "./postgres-schema.js";
import { runScript } from "./postgres-script.js";

const NAME = "The Postgres store";
const DUPLICATE_TABLE = "42P07";
const UNDEFINED_TABLE = "42P01";
const UNDEFINED_COLUMN = "42703";

/** The settings of {@link postgresStore}. */
export interface PostgresStoreOptions {
  /**
   * The exact name of the schema that holds the store, which is made if it is missing. Without it,
   * the store is the first on the `search_path`, or a new one in that path's first schema.
   */
  readonly schema?: string | undefined;
}

/** Postgres cuts a longer name short, and takes "$user" on a path for the role's name. */
const aSchemaName = expect(
  'a name of 1 to 63 bytes, other than "$user"',
  (name) =>
    typeof name === "string" &&
    name !== "$user" &&
    /^[^\0\p{Cs}]+$/u.test(name) &&
    Buffer.byteLength(name) <= 63,
);

/**
 * Opens a store in a Postgres database, and makes or migrates its tables. Give it a URL, or a
 * `pg.Pool` of your own, which `close` leaves open. Needs the package pg.
 *
 * @example
 * const store = await postgresStore("postgres://app@localhost/agents");
 * await durable(graph, { store }).start(input);
 * await store.close();
 */
export function postgresStore(
  urlOrPool: string | PostgresPool,
  options: PostgresStoreOptions | undefined,
): Promise<Store>;
export function postgresStore(urlOrPool: string | PostgresPool): Promise<Store>;
export async function postgresStore(
  urlOrPool: string | PostgresPool,
  given: PostgresStoreOptions = {},
): Promise<Store> {
  // As a callback of `map`, it is given an index here.
  const options = typeof given === "number" ? {} : given;
  checkOptions("postgresStore", options, { schema: aSchemaName });
  const lease = await leasePool(urlOrPool);
  try {
    return guard(NAME, postgresQueries(lease, await setUp(lease, options.schema)));
  } catch (cause) {
    await lease.release();
    const foreign = [DUPLICATE_TABLE, UNDEFINED_TABLE, UNDEFINED_COLUMN].includes(codeOf(cause));
    throw foreign ? notAStore({ cause }) : storeFailed(NAME, "open", cause);
  }
}

/** Gives the schema that the store is in. */
async function setUp(lease: Lease, schema = ""): Promise<string> {
  const settings = { transaction_isolation: "read committed", "rxfabric.schema": schema };
  const [found] = await runScript<{ schema: string; version: unknown }>(lease, settings, SET_UP);
  if (typeof found?.version !== "number") throw notAStore();
  checkVersion(NAME, found.version, SCHEMA_VERSION);
  return found.schema;
}

function notAStore(details?: { cause: unknown }): GraphError {
  return new GraphError(
    "INVALID_STORE",
    "The database has rxfabric_* tables that are not a store's, and was left as it is. " +
      "Give the store a database or a schema of its own.",
    details,
  );
}
