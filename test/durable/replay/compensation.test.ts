import { join } from "node:path";
import { describe, onTestFinished } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { compensationSuite } from "./compensation-suite.js";
import { tempFolder } from "../kit.js";

describe("in memory", () => compensationSuite(memoryStore));

describe("on SQLite", () =>
  compensationSuite(async () => {
    const store = await sqliteStore(join(tempFolder(), "runs.db"), { synchronous: "normal" });
    onTestFinished(() => store.close());
    return store;
  }));
