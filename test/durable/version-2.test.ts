import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { describe, onTestFinished } from "vitest";
import { sqliteStore } from "rxfabric/sqlite";
import { tempFolder } from "./kit.js";
import { version2Contract } from "./version-2.js";

describe("a SQLite store of version 2", () => {
  version2Contract(async () => {
    const path = join(tempFolder(), "v2.db");
    copyFileSync(join(import.meta.dirname, "fixtures/v2.db"), path);
    const store = await sqliteStore(path);
    onTestFinished(() => store.close());
    return store;
  });
});
