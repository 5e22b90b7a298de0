import { join } from "node:path";
import Database from "libsql";
import { describe, onTestFinished } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { dump, tempFolder } from "../../durable/kit.js";
import { leaseSuite } from "../../durable/executor/lease-suite.js";
import { commandSuite } from "../../durable/client/command-suite.js";
import { threadSuite } from "../../durable/threads/thread-suite.js";
import { waitingSuite } from "../../durable/executor/waiting-suite.js";

describe("in memory", () => {
  waitingSuite(memoryStore);
  leaseSuite(memoryStore);
  commandSuite(memoryStore);
  threadSuite(memoryStore, async (store) =>
    JSON.stringify([await dump(store), await store.readThread("t", 0)]),
  );
});

describe("on SQLite", () => {
  let path;
  async function open() {
    const store = await sqliteStore((path = join(tempFolder(), "runs.db")));
    onTestFinished(() => store.close());
    return store;
  }
  function allText() {
    const database = new Database(path);
    onTestFinished(() => void database.close());
    const tables = database.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").all();
    return JSON.stringify(
      tables.map(({ name }) => database.prepare(`SELECT * FROM ${name}`).all()),
    );
  }
  waitingSuite(open);
  leaseSuite(open);
  commandSuite(open);
  threadSuite(open, allText);
});
