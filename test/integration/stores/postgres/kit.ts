import pg from "pg";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, beforeEach, onTestFinished } from "vitest";
import { startPostgres, type PostgresServer } from "../../servers";

/** A server for the tests of one file, emptied before each, and ways to reach it. */
export function usePostgres() {
  let server: PostgresServer;
  beforeAll(
    async () => void (server = await startPostgres({ fsync: "off", wal_level: "logical" })),
  );
  afterAll(() => server?.stop());
  beforeEach(async () => {
    await execute(`DROP PUBLICATION IF EXISTS everything;
      DROP SCHEMA IF EXISTS public, tenant CASCADE; CREATE SCHEMA public`);
  });

  async function connect() {
    const client = new pg.Client(server.url).on("error", () => {});
    await client.connect();
    return client;
  }

  /** The rows of the last statement. */
  async function execute(sql: string, values?: unknown[]) {
    const client = await connect();
    return [await client.query(sql, values).finally(() => client.end())].flat().at(-1)!.rows;
  }

  return {
    server: () => server,
    execute,
    withSetting: (setting: string) =>
      `${server.url}?options=${encodeURIComponent(`-c ${setting}`)}`,
    waitingBackends: () =>
      execute("SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'"),

    async open(source: string | pg.Pool = server.url, options = {}) {
      const store = await postgresStore(source, options);
      onTestFinished(() => store.close());
      return store;
    },

    newPool(options = {}) {
      const pool = new pg.Pool({ connectionString: server.url, ...options });
      onTestFinished(() => pool.end());
      return pool;
    },

    /** Keeps the locks that this SQL takes, until the function that it gives is called. */
    async hold(sql: string) {
      const client = await connect();
      onTestFinished(() => client.end());
      await client.query(`BEGIN; ${sql}`);
      return () => client.end();
    },
  };
}
