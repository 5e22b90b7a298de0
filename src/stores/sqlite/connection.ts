import { setTimeout as sleep } from "node:timers/promises";
import type Libsql from "libsql";
import { codeOf } from "../../durable/store/store-failure.js";

/** SQLite's own wait for a lock blocks the event loop, so it is short and `patiently` does the rest. */
export const BLOCKING_WAIT_MS = 5;
export const TOTAL_WAIT_MS = 30_000;

export const isBusy = (error: unknown) => codeOf(error).startsWith("SQLITE_BUSY");

/** A lock that writers take besides SQLite's own. See write-flags.ts. */
export interface WriteLock {
  /** False if another process holds it. */
  take(): boolean;
  release(): void;
}

/**
 * A connection to one file, known in SQL as `store`.
 *
 * libsql keeps a database open after `close()` until every prepared statement has been garbage
 * collected. So the file is attached to an empty database in memory: DETACH lets go of it at once.
 */
export class Connection {
  readonly #database: Libsql.Database;
  readonly #statements = new Map<string, Libsql.Statement<unknown[]>>();
  writeLock: WriteLock | undefined;

  constructor(Database: typeof Libsql, location: string) {
    this.#database = new Database(":memory:", { timeout: BLOCKING_WAIT_MS });
    try {
      this.run("ATTACH ? AS store", location);
    } catch (error) {
      this.#database.close();
      throw error;
    }
  }

  exec(sql: string): void {
    this.#database.exec(sql);
  }

  /** Gives the number of rows changed. */
  run(sql: string, ...values: unknown[]): number {
    return this.#prepared(sql).run(values).changes;
  }

  /** Serves for single rows too: once libsql's `get` has failed, it reuses that call's values. */
  all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.#prepared(sql).all(values) as Row[];
  }

  /** Does the work as one transaction, with the write lock held from the start. */
  transaction<Result>(work: () => Result): Result {
    if (this.writeLock && !this.writeLock.take()) {
      throw Object.assign(new Error("database is locked"), { code: "SQLITE_BUSY" });
    }
    try {
      return this.#within("BEGIN IMMEDIATE", work);
    } finally {
      this.writeLock?.release();
    }
  }

  /** Shows several reads the same state of the file. It takes no write lock. */
  snapshot<Result>(work: () => Result): Result {
    return this.#within("BEGIN", work);
  }

  #within<Result>(begin: string, work: () => Result): Result {
    this.exec(begin);
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } catch (error) {
      // After some errors, a full disk among them, SQLite has rolled back already.
      if (this.#database.inTransaction) this.exec("ROLLBACK");
      throw error;
    }
  }

  /** Moves the WAL into the file and empties it. False if another connection is using it. */
  checkpoint(): boolean {
    if (this.writeLock && !this.writeLock.take()) return false;
    try {
      return !this.all<{ busy: number }>("PRAGMA store.wal_checkpoint(TRUNCATE)")[0]?.busy;
    } finally {
      this.writeLock?.release();
    }
  }

  close(): void {
    try {
      this.exec("DETACH store");
    } finally {
      this.#statements.clear();
      this.#database.close();
    }
  }

  #prepared(sql: string): Libsql.Statement<unknown[]> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#database.prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement;
  }
}

/** Repeats the work for as long as another connection holds a lock that it needs, within reason. */
export async function patiently<Result>(work: () => Result): Promise<Result> {
  const deadline = Date.now() + TOTAL_WAIT_MS;
  for (;;) {
    try {
      return work();
    } catch (error) {
      if (!isBusy(error) || Date.now() > deadline) throw error;
    }
    await backOff();
  }
}

/** The pause is random, so that processes which wait for one lock do not ask for it together. */
export const backOff = (): Promise<void> => sleep(Math.random() * 20);
