import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Database from "libsql";
import { sqliteStore } from "rxfabric/sqlite";
import { onTestFinished } from "vitest";

/** A path that lasts for one test, with ways to open it as a store and as a plain database. */
export function tempFile(contents?: Uint8Array) {
  const folder = fs.mkdtempSync(join(tmpdir(), "rxfabric-sqlite-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const path = join(folder, "runs.db");
  if (contents) fs.writeFileSync(path, contents);
  return {
    folder,
    path,
    async open() {
      const store = await sqliteStore(path);
      onTestFinished(() => store.close());
      return store;
    },
    outsider() {
      const database = new Database(path);
      onTestFinished(() => void database.close());
      return database;
    },
  };
}
