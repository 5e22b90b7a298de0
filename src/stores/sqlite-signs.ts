// A sign of life is an empty file beside the store, which an open store keeps locked. The system
// frees the lock when the process dies, and not when it is only blocked or frozen. Unlike a process
// id, a lock means the same in every container. SQLite does the locking, since Node cannot.
import { randomInt } from "node:crypto";
import { chmodSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { pathToFileURL } from "node:url";
import type Libsql from "libsql";
import { codeOf } from "../durable/store/store-failure.js";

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
  readonly #prefix: string;
  readonly #holder: Libsql.Database;
  readonly #prober: Libsql.Database;
  readonly #own: number;

  constructor(Database: typeof Libsql, file: string) {
    this.#prefix = `${file}-alive-`;
    this.#holder = new Database(":memory:");
    this.#prober = new Database(":memory:");
    this.#own = this.#setUp(statSync(file).mode);
    this.#sweep();
  }

  get ownPath(): string {
    return this.#prefix + this.#own;
  }

  /** If somebody has deleted the file, others would take every new lease for a dead one. */
  own(): number | null {
    return existsSync(this.ownPath) ? this.#own : null;
  }

  isDead(sign: number): boolean {
    return sign !== this.#own && this.#removeIfFree(this.#prefix + sign);
  }

  close(): void {
    letGo(this.#holder);
    this.#sweep();
    // A keeper that was just killed takes a moment to lose its locks, on the store's file as well.
    this.#prober.exec("PRAGMA busy_timeout = 200");
    this.#removeIfFree(this.ownPath);
    remove(this.ownPath);
    this.#holder.close();
    this.#prober.close();
  }

  /** Another process may sweep a new file away before it is locked, so this takes a few tries. */
  #setUp(mode: number): number {
    for (let attempt = 1; ; attempt++) {
      const sign = randomInt(1, 2 ** 48);
      const path = this.#prefix + sign;
      try {
        writeFileSync(path, "", { flag: "wx" });
        // Whoever may write to the store must be able to try the lock.
        if (statSync(path).mode !== mode) chmodSync(path, mode);
        this.#holder.exec(`${attach(path, "ro")}; ${HOLD_SIGN}`);
        // Throws if it was swept.
        statSync(path);
        return sign;
      } catch (error) {
        letGo(this.#holder);
        remove(path);
        if (attempt === ATTEMPTS) throw error;
      }
    }
  }

  /** Removes what dead processes have left. A sign that is missing says the same as a free one. */
  #sweep(): void {
    const start = basename(this.#prefix);
    for (const name of namesIn(dirname(this.#prefix))) {
      const sign = name.slice(start.length);
      if (name.startsWith(start) && /^\d+$/.test(sign)) this.isDead(Number(sign));
    }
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
      letGo(this.#prober);
    }
    remove(path);
    return true;
  }
}

function letGo(database: Libsql.Database): void {
  if (database.inTransaction) database.exec("ROLLBACK");
  try {
    database.exec("DETACH file");
  } catch {
    // It was never attached.
  }
}

function remove(path: string): void {
  try {
    rmSync(path);
  } catch {
    // It is gone, or a later sweep takes it.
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
