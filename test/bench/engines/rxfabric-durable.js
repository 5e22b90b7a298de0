import assert from "node:assert/strict";
import { importBuilt } from "../harness/build.js";
import * as graphs from "./rxfabric.js";

const { durable, memoryStore } = await importBuilt("dist/durable.js");
const { postgresStore } = await importBuilt("dist/postgres.js");
const { sqliteStore } = await importBuilt("dist/sqlite.js");

function on(store, { shape, size }) {
  const runs = durable(graphs[shape](size), { store });
  return {
    runs,
    async run(options) {
      const { status, state } = await runs.start({}, options);
      assert.equal(status, "done");
      return state;
    },
    close: () => store.close(),
  };
}

export const inMemory = (graph) => on(memoryStore(), graph);

export const onSqlite = async (path, { synchronous, ...graph }) =>
  on(await sqliteStore(path, { synchronous }), graph);

export const onPostgres = async (url, graph) => on(await postgresStore(url), graph);
