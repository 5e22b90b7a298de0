import { NO_MESSAGES } from "../../durable/store/rules.js";
import { storeFailed } from "../../durable/store/store-failure.js";
import { GraphError } from "../../shared/graph-error.js";
import { checkVersion } from "../check-version.js";
import { guard } from "../guard.js";
import { findDefaultSchema } from "./default-schema.js";
import { openDatabase } from "./pool.js";
import { postgresQueries } from "./queries.js";
import { SCHEMA_VERSION } from "./schema.js";
import { identifier } from "./script.js";
import type { StoreReader } from "../reader.js";

const NAME = "The Postgres store";

const FIND_STORE = "SELECT FROM pg_tables WHERE tablename = 'rxfabric_schema' AND schemaname = $1";

/** Finds a store without making or migrating any table, so a role that may only SELECT will do. */
export async function postgresReader(url: string, schema?: string): Promise<StoreReader> {
  const database = await openDatabase(url);
  try {
    const storeSchema = schema ?? (await findDefaultSchema(database));
    const tables = await database.query(FIND_STORE, [storeSchema]);
    if (tables.length === 0) {
      const message = "The database holds no rxfabric store. Check the URL and the schema.";
      throw new GraphError("INVALID_STORE", message);
    }
    const [found] = await database.query<{ version: number }>(
      `SELECT version FROM ${identifier(storeSchema)}.rxfabric_schema`,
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
    const store = {
      ...postgresQueries(database, storeSchema),
      ...NO_MESSAGES,
      close: database.release,
    };
    return { store: guard(NAME, store), isCurrent: true };
  } catch (cause) {
    await database.release();
    throw storeFailed(NAME, "open", cause);
  }
}
