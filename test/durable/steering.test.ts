import { join } from "node:path";
import { describe, onTestFinished } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { tempFolder } from "./kit.js";
import { steeringSuite } from "./steering-suite.js";

describe("in memory", () => steeringSuite(memoryStore));

describe("on SQLite", () =>
  steeringSuite(async () => {
    const store = await sqliteStore(join(tempFolder(), "runs.db"));
    onTestFinished(() => store.close());
    return store;
  }));
