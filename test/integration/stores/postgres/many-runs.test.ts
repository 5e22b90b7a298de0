import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { lockSuite } from "../../../durable/client/lock-suite.js";
import { scheduleSuite } from "../../../durable/client/schedule-suite.js";
import { versionSuite } from "../../../durable/read/version-suite.js";
import { startPostgres } from "../../servers.js";

let server;
let schemas = 0;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server?.stop());

async function open() {
  const store = await postgresStore(server.url, { schema: `store_${++schemas}` });
  onTestFinished(() => store.close());
  return store;
}

lockSuite(open);
versionSuite(open);
scheduleSuite(open);
