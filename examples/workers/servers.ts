import { postgresStore } from "rxfabric/postgres";

const { DATABASE_URL, REDIS_URL } = process.env;
if (!DATABASE_URL || !REDIS_URL) {
  console.error(
    "Set DATABASE_URL and REDIS_URL. docs/production.md and docs/stores.md tell how to start the servers.",
  );
  process.exit(1);
}

/** What the worker and the client have in common. */
export const fleet = {
  queue: "research",
  connection: { url: REDIS_URL },
  store: await postgresStore(DATABASE_URL),
};
