import pg from "pg";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { commandSuite } from "../../../durable/client/command-suite.js";
import { leaseSuite } from "../../../durable/executor/lease-suite.js";
import { steeringSuite } from "../../../durable/threads/steering-suite.js";
import { threadSuite } from "../../../durable/threads/thread-suite.js";
import { waitingSuite } from "../../../durable/executor/waiting-suite.js";
import { startPostgres } from "../../servers.js";

let server, schema;
let schemas = 0;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server?.stop());

async function open() {
  const store = await postgresStore(server.url, { schema: (schema = `store_${++schemas}`) });
  onTestFinished(() => store.close());
  return store;
}

async function allText() {
  const client = new pg.Client(server.url);
  await client.connect();
  const sql = "SELECT schema_to_xml($1, true, false, '')::text AS text";
  return (await client.query(sql, [schema]).finally(() => client.end())).rows[0].text;
}

waitingSuite(open);
leaseSuite(open);
commandSuite(open);
threadSuite(open, allText);
steeringSuite(open);
