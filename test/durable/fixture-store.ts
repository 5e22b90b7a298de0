import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { sqliteStore } from "rxfabric/sqlite";
import { tempFolder } from "./kit.js";

/** Opens a copy of a SQLite file in fixtures/, since the file itself must never change. */
export async function openCopyOf(fixture) {
  const path = join(tempFolder(), fixture);
  copyFileSync(join(import.meta.dirname, "fixtures", fixture), path);
  const store = await sqliteStore(path);
  onTestFinished(() => store.close());
  return store;
}
