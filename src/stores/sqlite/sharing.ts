import { realpathSync } from "node:fs";
import type Libsql from "libsql";
import type { Store } from "../../durable/store/store.js";
import type { Connection } from "./connection.js";
import { keepLocks, killKeeper } from "./keeper.js";
import { sqliteQueries } from "./queries.js";
import { SignFiles } from "./signs.js";
import { WriteFlags } from "./write-flags.js";

interface OpenFile {
  readonly db: Connection;
  readonly signs: SignFiles;
  readonly flags: WriteFlags;
}

const openFiles = new Set<OpenFile>();

/** The store over an open file, with the locks by which other processes know that it is in use. */
export async function shareFile(
  Database: typeof Libsql,
  db: Connection,
  path: string,
): Promise<Store> {
  let file: string;
  let signs: SignFiles | undefined;
  let flags: WriteFlags;
  try {
    // Processes that reach the file by different links must look for signs in the same place.
    file = realpathSync(path);
    signs = new SignFiles(Database, file);
    flags = new WriteFlags(file, signs);
  } catch (error) {
    signs?.close();
    db.close();
    throw error;
  }
  db.writeLock = flags;
  const open = { db, signs, flags };
  if (openFiles.size === 0) process.on("exit", closeAtExit);
  openFiles.add(open);
  const release = await keepLocks(Database, file, signs.ownPath);
  return {
    ...sqliteQueries(db, signs),
    async close() {
      try {
        // The last connection does this by itself; this is for when others stay open.
        db.checkpoint();
      } finally {
        await release();
        close(open);
      }
    },
  };
}

function close(open: OpenFile): void {
  openFiles.delete(open);
  if (openFiles.size === 0) process.off("exit", closeAtExit);
  const isLast = open.signs.close();
  open.flags.close(isLast);
  open.db.close();
}

/** So that a script which never calls `close` also leaves one file, which holds every commit. */
function closeAtExit(): void {
  for (const open of openFiles) {
    try {
      open.db.checkpoint();
      killKeeper();
      close(open);
    } catch {
      // The files stay as after a crash, which loses nothing.
    }
  }
}
