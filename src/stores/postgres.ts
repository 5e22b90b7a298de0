import { codeOf, storeFailed } from "../durable/store/store-failure.js";
import type { Store } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { checkVersion } from "./check-version.js";
import { guard } from "./guard.js";
import { leasePool, type Lease, type PostgresPool } from "./postgres-pool.js";
import { postgresQueries } from "./postgres-queries.js";
import { SCHEMA_VERSION, SET_UP } from "./postgres-schema.js";

const NAME = "The Postgres store";
const DUPLICATE_TABLE = "42P07";
const UNDEFINED_COLUMN = "42703";

/**
 * Opens a store in a Postgres database, and makes its tables if there are none. Give it a URL, or a
 * `pg.Pool` of your own, which `close` leaves open. Needs the package pg.
 *
 * @example
 * const store = await postgresStore("postgres://app@localhost/agents");
 * await durable(graph, { store }).start(input);
 * await store.close();
 */
export async function postgresStore(urlOrPool: string | PostgresPool): Promise<Store> {
  const lease = await leasePool(urlOrPool);
  try {
    await setUp(lease);
    return guard(NAME, postgresQueries(lease));
  } catch (cause) {
    await lease.release();
    const foreign = [DUPLICATE_TABLE, UNDEFINED_COLUMN].includes(codeOf(cause));
    throw foreign ? notAStore({ cause }) : storeFailed(NAME, "open", cause);
  }
}

async function setUp({ query }: Lease): Promise<void> {
  await query(SET_UP);
  const [schema] = await query<{ version: unknown }>("SELECT version FROM rxfabric_schema");
  if (typeof schema?.version !== "number") throw notAStore();
  checkVersion(NAME, schema.version, SCHEMA_VERSION);
}

function notAStore(details?: { cause: unknown }): GraphError {
  return new GraphError(
    "INVALID_STORE",
    "The database has rxfabric_* tables that are not a store's, and was left as it is. " +
      "Give the store a database or a schema of its own.",
    details,
  );
}
