// A sign of life is an empty file beside the store, which an open store keeps locked. The system
// frees the lock when the process dies, and not when it is only blocked or frozen. Unlike a process
// id, a lock means the same in every container. SQLite does the locking, since Node cannot.
import { randomInt } from "node:crypto";
import {
  chmodSync,
  chownSync,
  existsSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname } from "node:path";
import { pathToFileURL } from "node:url";
import type Libsql from "libsql";
import { codeOf } from "../../durable/store/store-failure.js";

/** Tells the processes that share a store whether a lease's owner has died. */
export interface Signs {
  /** The sign to store with a lease. Without one, a lease lasts until it expires. */
  own(): number | null;
  /** True only if that is certain. */
  isDead(sign: number): boolean;
}

export const NO_SIGNS: Signs = { own: () => null, isDead: () => false };

/** The statement that opens a file which exists, under the name `file`. */
export const attach = (path: string, mode: "ro" | "rw"): string =>
  `ATTACH '${pathToFileURL(path).href.replaceAll("'", "''")}?mode=${mode}' AS file`;

/** A reader has a shared lock until its transaction ends. */
export const HOLD_SIGN = "BEGIN; SELECT count(*) FROM file.sqlite_schema";

/** Needs the only lock. It writes, because SQLite lets a connection that may only read just begin. */
const TAKE_SIGN =
  "PRAGMA file.journal_mode = MEMORY; BEGIN EXCLUSIVE; PRAGMA file.user_version = 1";

const ATTEMPTS = 10;

/** The signs beside one store's file. Making this sets up a sign for this process. */
export class SignFiles implements Signs {
  /** This store's own sign. */
  readonly sign: number;
  readonly #prefix: string;
  readonly #holder: Libsql.Database;
  readonly #prober: Libsql.Database;

  constructor(Database: typeof Libsql, file: string) {
    this.#prefix = `${file}-alive-`;
    this.#holder = new Database(":memory:");
    this.#prober = new Database(":memory:");
    this.sign = this.#setUp(file);
    this.#removeDead();
  }

  get ownPath(): string {
    return this.#prefix + this.sign;
  }

  /** If somebody has deleted the file, others would take every new lease for a dead one. */
  own(): number | null {
    return existsSync(this.ownPath) ? this.sign : null;
  }

  isDead(sign: number): boolean {
    return sign !== this.sign && this.#removeIfFree(this.#prefix + sign);
  }

  /** Gives true if no other store has the file open. */
  close(): boolean {
    unlock(this.#holder);
    // A keeper that was just killed takes a moment to lose its locks, on the store's file as well.
    this.#prober.exec("PRAGMA busy_timeout = 200");
    this.#removeIfFree(this.ownPath);
    remove(this.ownPath);
    this.#prober.exec("PRAGMA busy_timeout = 0");
    const others = this.#removeDead();
    this.#holder.close();
    this.#prober.close();
    return others.length === 0;
  }

  /** Another process may remove a new file before it is locked, so this takes a few tries. */
  #setUp(file: string): number {
    for (let attempt = 1; ; attempt++) {
      const sign = randomInt(1, 2 ** 48);
      const path = this.#prefix + sign;
      try {
        writeFileSync(path, "", { flag: "wx" });
        matchMode(path, file);
        this.#holder.exec(`${attach(path, "ro")}; ${HOLD_SIGN}`);
        // Throws if it was removed.
        statSync(path);
        return sign;
      } catch (error) {
        unlock(this.#holder);
        remove(path);
        if (attempt === ATTEMPTS) throw error;
      }
    }
  }

  /** Removes the signs of the dead, since a missing one says the same, and gives the others. */
  #removeDead(): number[] {
    const start = basename(this.#prefix);
    return namesIn(dirname(this.#prefix))
      .filter((name) => name.startsWith(start) && /^\d+$/.test(name.slice(start.length)))
      .map((name) => Number(name.slice(start.length)))
      .filter((sign) => !this.isDead(sign));
  }

  #removeIfFree(path: string): boolean {
    try {
      // A sign is empty. Any other file is somebody else's, whatever its name.
      if (statSync(path).size > 0) return false;
      this.#prober.exec(`${attach(path, "rw")}; ${TAKE_SIGN}`);
      // While it is locked, or its maker could lock it in between. Windows refuses, and needs no
      // such care, since it never removes a file that SQLite has open.
      remove(path);
    } catch (error) {
      return codeOf(error) === "ENOENT";
    } finally {
      unlock(this.#prober);
    }
    remove(path);
    return true;
  }
}

function unlock(database: Libsql.Database): void {
  if (database.inTransaction) database.exec("ROLLBACK");
  try {
    database.exec("DETACH file");
  } catch {
    // It was never attached.
  }
}

/** Opens a file beside the store to whoever may use the store, as SQLite does with its own. */
export function matchMode(path: string, file: string): void {
  try {
    const { mode, uid, gid } = statSync(file);
    chmodSync(path, mode);
    if (process.getuid?.() === 0) chownSync(path, uid, gid);
  } catch {
    // Another user made it, or the file system has no modes.
  }
}

export function remove(path: string): void {
  try {
    rmSync(path);
  } catch {
    // It is gone, or the next store that opens removes it.
  }
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    // The folder was removed, or may not be listed.
    return [];
  }
}
