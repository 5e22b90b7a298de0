import assert from "node:assert/strict";
import { durable } from "../../../dist/durable.js";
import { postgresStore } from "../../../dist/postgres.js";
import { sqliteStore } from "../../../dist/sqlite.js";
import * as graphs from "./rxfabric.js";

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

export const onSqlite = async (path, { synchronous, ...graph }) =>
  on(await sqliteStore(path, { synchronous }), graph);

export const onPostgres = async (url, graph) => on(await postgresStore(url), graph);
