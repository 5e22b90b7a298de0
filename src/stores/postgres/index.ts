import { codeOf, storeFailed } from "../../durable/store/store-failure.js";
import type { Store } from "../../durable/store/store.js";
import { GraphError } from "../../shared/graph-error.js";
import { checkOptions, expect } from "../../shared/options.js";
import { checkVersion } from "../check-version.js";
import { guard } from "../guard.js";
import { findDefaultSchema } from "./default-schema.js";
import { channelOf, PostgresMessages } from "./messages.js";
import { openDatabase, type Database, type PostgresPool } from "./pool.js";
import { postgresQueries } from "./queries.js";
import { SCHEMA_VERSION, SET_UP } from "./schema.js";
import { runScript } from "./script.js";

const NAME = "The Postgres store";
const DUPLICATE_TABLE = "42P07";
const UNDEFINED_TABLE = "42P01";
const UNDEFINED_COLUMN = "42703";

/** The settings of {@link postgresStore}. */
export interface PostgresStoreOptions {
  /**
   * The exact name of the schema that holds the store, which is made if it is missing. Without it,
   * the store is in the first schema of the `search_path`.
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
export async function postgresStore(
  urlOrPool: string | PostgresPool,
  options: PostgresStoreOptions = {},
): Promise<Store> {
  checkOptions("postgresStore", options, { schema: aSchemaName });
  const database = await openDatabase(urlOrPool);
  try {
    const schema = options.schema ?? (await findDefaultSchema(database));
    const messages = new PostgresMessages(database, await setUp(database, schema));
    return guard(NAME, {
      ...postgresQueries(database, schema),
      publish: (topic, text) => messages.publish(topic, text),
      listen: (topic, listener) => messages.listen(topic, listener),
      close: () => messages.close().then(database.release),
    });
  } catch (cause) {
    await database.release();
    const foreign = [DUPLICATE_TABLE, UNDEFINED_TABLE, UNDEFINED_COLUMN].includes(codeOf(cause));
    throw foreign ? notAStore({ cause }) : storeFailed(NAME, "open", cause);
  }
}

/** Gives the channel of the store's messages. */
async function setUp(database: Database, schema: string): Promise<string> {
  const settings = { transaction_isolation: "read committed", "rxfabric.schema": schema };
  const [found] = await runScript<Record<string, unknown>>(database, settings, SET_UP);
  if (typeof found?.version !== "number") throw notAStore();
  checkVersion(NAME, found.version, SCHEMA_VERSION);
  if (typeof found.channel !== "string") throw notAStore();
  return channelOf(schema, found.channel);
}

function notAStore(details?: { cause: unknown }): GraphError {
  return new GraphError(
    "INVALID_STORE",
    "The database has rxfabric_* tables that are not a store's, and was left as it is. " +
      "Give the store a database or a schema of its own.",
    details,
  );
}
