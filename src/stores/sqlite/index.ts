import { importPeer } from "../../durable/store/import-peer.js";
import { storeFailed } from "../../durable/store/store-failure.js";
import type { Store } from "../../durable/store/store.js";
import { GraphError } from "../../shared/graph-error.js";
import { checkOptions, oneOf } from "../../shared/options.js";
import { sketch } from "../../shared/wording.js";
import { guard } from "../guard.js";
import { patiently } from "./connection.js";
import { openFile, storeName } from "./file.js";
import { sqliteQueries } from "./queries.js";
import { shareFile } from "./sharing.js";
import { NO_SIGNS } from "./signs.js";

/** The settings of {@link sqliteStore}. */
export interface SqliteStoreOptions {
  /**
   * With `"full"`, the default, a commit waits for the disk, and commits that coincide share the
   * wait. With `"normal"`, it survives a crash of the process, but a power cut can undo it.
   */
  readonly synchronous?: "normal" | "full";
}

/**
 * Opens a store in a SQLite file, which it makes if there is none. The processes of one machine can
 * share the file. Needs the package libsql.
 *
 * @example
 * const store = await sqliteStore("runs.db");
 * await durable(graph, { store }).start(input);
 * await store.close();
 */
export async function sqliteStore(path: string, options: SqliteStoreOptions = {}): Promise<Store> {
  if (typeof path !== "string" || path === "") {
    throw new GraphError("INVALID_OPTION", `sqliteStore takes a file's path, not ${sketch(path)}.`);
  }
  checkOptions("sqliteStore", options, { synchronous: oneOf("normal", "full") });
  const { synchronous = "full" } = options;

  const { default: Database } = await importPeer("libsql", () => import("libsql"));
  const name = storeName(path);
  try {
    const db = await patiently(() => openFile(Database, path, synchronous));
    if (path !== ":memory:") return guard(name, await shareFile(Database, db, path));
    return guard(name, { ...sqliteQueries(db, NO_SIGNS), close: async () => db.close() });
  } catch (cause) {
    throw storeFailed(name, "open", cause);
  }
}
