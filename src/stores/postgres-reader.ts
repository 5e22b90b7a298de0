import { storeFailed } from "../durable/store/store-failure.js";
import { GraphError } from "../shared/graph-error.js";
import { checkVersion } from "./check-version.js";
import { guard } from "./guard.js";
import { leasePool } from "./postgres-pool.js";
import { postgresQueries } from "./postgres-queries.js";
import { SCHEMA_VERSION } from "./postgres-schema.js";
import { identifier } from "./postgres-script.js";
import type { StoreReader } from "./reader.js";

const NAME = "The Postgres store";

const FIND_STORE = `
  SELECT schemaname AS schema FROM pg_tables
  WHERE tablename = 'rxfabric_schema'
    AND (schemaname = $1 OR $1 IS NULL AND schemaname = ANY (current_schemas(false)))
  ORDER BY array_position(current_schemas(false), schemaname) LIMIT 1`;

/** Finds a store without making or migrating any table, so a role that may only SELECT will do. */
export async function postgresReader(url: string, schema?: string): Promise<StoreReader> {
  const lease = await leasePool(url);
  try {
    const [home] = await lease.query<{ schema: string }>(FIND_STORE, [schema ?? null]);
    if (!home) {
      const message = "The database holds no rxfabric store. Check the URL and the schema.";
      throw new GraphError("INVALID_STORE", message);
    }
    const [found] = await lease.query<{ version: number }>(
      `SELECT version FROM ${identifier(home.schema)}.rxfabric_schema`,
    );
    const version = found?.version ?? 0;
    checkVersion(NAME, version, SCHEMA_VERSION);
    if (version < SCHEMA_VERSION) {
      throw new GraphError(
        "INVALID_STORE",
        `${NAME} has schema version ${version}, and was left as it is. ` +
          "Open it once with this release's postgresStore(), which migrates it.",
      );
    }
    return { store: guard(NAME, postgresQueries(lease, home.schema)), isCurrent: true };
  } catch (cause) {
    await lease.release();
    throw storeFailed(NAME, "open", cause);
  }
}
