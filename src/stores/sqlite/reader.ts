import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type Libsql from "libsql";
import { importPeer } from "../../durable/store/import-peer.js";
import { storeFailed } from "../../durable/store/store-failure.js";
import type { Store } from "../../durable/store/store.js";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { guard } from "../guard.js";
import type { StoreReader } from "../reader.js";
import { Connection, patiently } from "./connection.js";
import { inspect, migrate, notAStore, storeName, versionOf } from "./file.js";
import { sqliteQueries } from "./queries.js";
import { SCHEMA_VERSION } from "./schema.js";
import { NO_SIGNS } from "./signs.js";

/**
 * Opens a store's file for reading alone: SQLite refuses every write. A file of an older schema is
 * left as it is, and a migrated copy is read in its place.
 */
export async function sqliteReader(path: string): Promise<StoreReader> {
  if (!existsSync(path)) {
    throw new GraphError("INVALID_STORE", `There is no file ${quote(path)}. Check the path.`);
  }
  const { default: Database } = await importPeer("libsql", () => import("libsql"));
  const name = storeName(path);
  let opened: Connection | undefined;
  try {
    await patiently(() => inspect(Database, path));
    const db = await patiently(
      () => new Connection(Database, `${pathToFileURL(path).href}?mode=ro`),
    );
    opened = db;
    const version = await patiently(() => versionOf(db, path));
    if (version === 0) throw notAStore(path);
    if (version === SCHEMA_VERSION) return { store: guard(name, storeOver(db)), isCurrent: true };

    const copy = await patiently(() => migratedCopy(Database, db));
    db.close();
    return { store: guard(name, copy), isCurrent: false };
  } catch (cause) {
    opened?.close();
    throw storeFailed(name, "open", cause);
  }
}

const storeOver = (db: Connection, afterClose = () => {}): Store => ({
  ...sqliteQueries(db, NO_SIGNS),
  async close() {
    db.close();
    afterClose();
  },
});

function migratedCopy(Database: typeof Libsql, original: Connection): Store {
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-copy-"));
  const path = join(folder, "runs.db");
  const discard = () => rmSync(folder, { recursive: true, force: true });
  let opened: Connection | undefined;
  try {
    original.run("VACUUM store INTO ?", path);
    const copy = new Connection(Database, pathToFileURL(path).href);
    opened = copy;
    copy.transaction(() => migrate(copy, path));
    copy.exec("PRAGMA query_only = ON");
    // An open file can be read without its name, and then not even a kill leaves the copy behind.
    if (process.platform !== "win32") discard();
    return storeOver(copy, discard);
  } catch (error) {
    opened?.close();
    discard();
    throw error;
  }
}
