import { existsSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type Libsql from "libsql";
import { codeOf } from "../../durable/store/store-failure.js";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { checkVersion } from "../check-version.js";
import { Connection } from "./connection.js";
import { APPLICATION_ID, MIGRATIONS, SCHEMA_VERSION } from "./schema.js";

export const storeName = (path: string): string => `The SQLite store ${quote(path)}`;

/** Opens a store's file, and brings its tables up to date. Any other file is left as it is. */
export function openFile(Database: typeof Libsql, path: string, synchronous: string): Connection {
  const inMemory = path === ":memory:";
  if (!inMemory) inspect(Database, path);
  const connection = new Connection(Database, inMemory ? path : pathToFileURL(path).href);
  try {
    connection.exec(`PRAGMA store.journal_mode = WAL; PRAGMA store.synchronous = ${synchronous}`);
    // On macOS a plain flush ends in the drive's cache. Other systems ignore this.
    if (synchronous === "full") connection.exec("PRAGMA fullfsync = ON");
    // Always on, since a page that is freed as the tables grow may hold text that is deleted later.
    connection.exec("PRAGMA store.secure_delete = ON");
    if (versionOf(connection, path) < SCHEMA_VERSION) {
      connection.transaction(() => migrate(connection, path));
    }
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}

/** Asks for the version again, because another process may have had the lock first. */
export function migrate(connection: Connection, path: string): void {
  for (const migration of MIGRATIONS.slice(versionOf(connection, path))) connection.exec(migration);
  connection.exec(`PRAGMA store.user_version = ${SCHEMA_VERSION}`);
}

/**
 * Throws unless a store is, or can be made, at the path. SQLite does the reading, since closing a
 * descriptor of our own would drop the locks of every connection that this process has to the file.
 */
export function inspect(Database: typeof Libsql, path: string): void {
  const file = statSync(path, { throwIfNoEntry: false });
  if (!file) {
    // Throws for a missing folder, with a reason that SQLite's "unable to open" does not give.
    statSync(dirname(resolve(path)));
    return;
  }
  // SQLite takes a file of one byte for an empty one.
  if (!file.isFile() || file.size === 1) throw notAStore(path);

  let connection: Connection | undefined;
  try {
    connection = new Connection(Database, pathToFileURL(path).href + harmlessMode(path));
    versionOf(connection, path);
  } catch (error) {
    throw codeOf(error) === "SQLITE_NOTADB" ? notAStore(path) : error;
  } finally {
    connection?.close();
  }
}

/** Keeps SQLite from folding into the file what a crashed program left beside it. */
function harmlessMode(path: string): string {
  if (existsSync(`${path}-wal`)) return "?mode=ro";
  return existsSync(`${path}-journal`) ? "?immutable=1" : "";
}

/** The version of a store that this release can read, or 0 for an empty database. Else throws. */
export function versionOf(connection: Connection, path: string): number {
  const number = (sql: string) => Object.values(connection.all<object>(sql)[0]!)[0] as number;
  // Tables come first: if another process has just made them, it has marked the header too.
  const tables = number("SELECT count(*) FROM store.sqlite_schema");
  const version = number("PRAGMA store.user_version");
  const owner = number("PRAGMA store.application_id");
  if (tables === 0 && version === 0 && owner === 0) return 0;
  if (owner !== APPLICATION_ID) throw notAStore(path);
  checkVersion(storeName(path), version, SCHEMA_VERSION);
  return version;
}

export function notAStore(path: string): GraphError {
  return new GraphError(
    "INVALID_STORE",
    `${quote(path)} is not an rxfabric store, and was left as it is. Give the store a path of its own.`,
  );
}
