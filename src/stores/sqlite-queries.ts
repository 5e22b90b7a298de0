import { setTimeout as sleep } from "node:timers/promises";
import type { Store } from "../durable/store/store.js";
import { patiently, type Connection } from "./sqlite-connection.js";
import { readInbox, readJournal, readThread, readThreadAt } from "./sqlite-logs.js";
import { due, find, get, getThread } from "./sqlite-records.js";
import { append, create, post, remove } from "./sqlite-runs.js";
import { deleteThread, writeThread } from "./sqlite-threads.js";

const ERASE_ATTEMPTS = 20;
const ERASE_PAUSE_MS = 25;

type Query<Args extends unknown[], Result> = (db: Connection, ...args: Args) => Result;

/** The store's methods over an open file. */
export function sqliteQueries(db: Connection): Required<Store> {
  const reading =
    <Args extends unknown[], Result>(query: Query<Args, Result>) =>
    (...args: Args) =>
      patiently(() => query(db, ...args));
  const writing =
    <Args extends unknown[], Result>(query: Query<Args, Result>) =>
    (...args: Args) =>
      db.write(() => query(db, ...args));

  let erasing: Promise<void> | undefined;

  /** Deleted text stays in the WAL until that is emptied, which a long reader elsewhere prevents. */
  async function erase(): Promise<void> {
    if (!erasing && db.checkpoint()) return;
    return (erasing ??= retryCheckpoint().finally(() => (erasing = undefined)));
  }

  async function retryCheckpoint(): Promise<void> {
    for (let attempt = 0; attempt < ERASE_ATTEMPTS; attempt++) {
      await sleep(ERASE_PAUSE_MS);
      if (db.checkpoint()) return;
    }
  }

  return {
    create: writing(create),
    append: writing(append),
    post: writing(post),
    delete: writing(remove),
    get: reading(get),
    list: reading(find),
    find: reading(find),
    due: reading(due),
    getThread: reading(getThread),
    read: reading(readJournal),
    readInbox: reading(readInbox),
    readThread: reading(readThread),
    readThreadAt: reading(readThreadAt),
    async writeThread(threadId, write) {
      const outcome = await db.write(() => writeThread(db, threadId, write));
      if (outcome === "ok" && write.prune) await erase();
      return outcome;
    },
    async deleteThread(threadId) {
      const known = await db.write(() => deleteThread(db, threadId));
      if (known) await erase();
      return known;
    },
    async close() {
      try {
        // The last connection does this by itself; this is for when others stay open.
        db.checkpoint();
      } finally {
        db.close();
      }
    },
  };
}
