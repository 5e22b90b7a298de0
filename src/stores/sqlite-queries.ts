import { setTimeout as sleep } from "node:timers/promises";
import { NO_MESSAGES } from "../durable/store/rules.js";
import type { Store } from "../durable/store/store.js";
import { patiently, type Connection } from "./sqlite-connection.js";
import { groupWrites } from "./sqlite-group-commit.js";
import { claim, claimable, due, leased, renew } from "./sqlite-leases.js";
import { readInbox, readJournal, readThread, readThreadAt } from "./sqlite-logs.js";
import { get, getThread, list } from "./sqlite-records.js";
import { append, create, post, remove } from "./sqlite-runs.js";
import type { Signs } from "./sqlite-signs.js";
import { deleteThread, writeThread } from "./sqlite-threads.js";
import { UNBUILT } from "./unbuilt.js";

const ERASE_ATTEMPTS = 20;
const ERASE_PAUSE_MS = 25;

type Query<Args extends unknown[], Result> = (db: Connection, ...args: Args) => Result;

/** The store's methods over an open file, all but `close`. */
export function sqliteQueries(db: Connection, signs: Signs): Omit<Store, "close"> {
  const write = groupWrites(db);
  const reading =
    <Args extends unknown[], Result>(query: Query<Args, Result>) =>
    (...args: Args) =>
      patiently(() => query(db, ...args));
  const writing =
    <Args extends unknown[], Result>(query: Query<Args, Result>) =>
    (...args: Args) =>
      write(() => query(db, ...args));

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
    ...NO_MESSAGES,
    ...UNBUILT,
    create: (run, entries) => write(() => create(db, signs, run, entries)),
    append: (runId, commit) => write(() => append(db, signs, runId, commit)),
    post: writing(post),
    delete: writing(remove),
    get: reading(get),
    list: reading(list),
    due: (query) => patiently(() => due(db, signs, query)),
    async claim(bid) {
      // Most bids of a process that follows another's run find nothing, and need not hold up writers.
      const found = await patiently(() => claimable(db, signs, bid));
      return found.length === 0 ? [] : write(() => claim(db, signs, bid));
    },
    renew: (runIds, lease) => write(() => renew(db, signs, runIds, lease)),
    leased: reading(leased),
    getThread: reading(getThread),
    read: reading(readJournal),
    readInbox: reading(readInbox),
    readThread: reading(readThread),
    readThreadAt: reading(readThreadAt),
    async writeThread(threadId, change) {
      const outcome = await write(() => writeThread(db, threadId, change));
      if (outcome === "ok" && change.prune) await erase();
      return outcome;
    },
    async deleteThread(threadId) {
      const known = await write(() => deleteThread(db, threadId));
      if (known) await erase();
      return known;
    },
  };
}
