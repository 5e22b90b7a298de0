import { setTimeout as sleep } from "node:timers/promises";
import { NO_MESSAGES } from "../../durable/store/rules.js";
import type { Store } from "../../durable/store/store.js";
import { patiently, type Connection } from "./connection.js";
import { create } from "./create.js";
import { groupWrites } from "./group-commit.js";
import { claim, claimable, due, leased, renew } from "./leases.js";
import { readInbox, readJournal, readThread, readThreadAt } from "./logs.js";
import { addToMemory, deleteMemory, foldMemory, readMemory } from "./memories.js";
import { get, getThread, list } from "./records.js";
import { append, followedUp, post, remove } from "./runs.js";
import { schedules, writeSchedule } from "./schedules.js";
import type { Signs } from "./signs.js";
import { readFile } from "./stored-files.js";
import { expired, SLICE_MS, sweepSlice } from "./sweep.js";
import { listThreads } from "./thread-list.js";
import { deleteThread, labelThread, writeThread } from "./threads.js";

/** Taken now, so that a test's fake timers do not stop a sweep. */
const pause = sleep;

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
    erasing ??= retryCheckpoint().finally(() => {
      erasing = undefined;
    });
    return erasing;
  }

  async function retryCheckpoint(): Promise<void> {
    for (let attempt = 0; attempt < ERASE_ATTEMPTS; attempt++) {
      await sleep(ERASE_PAUSE_MS);
      if (db.checkpoint()) return;
    }
  }

  return {
    ...NO_MESSAGES,
    create: (run, entries) => write(() => create(db, signs, run, entries)),
    append: (runId, commit) => write(() => append(db, signs, runId, commit)),
    post: writing(post),
    delete: writing(remove),
    followedUp: writing(followedUp),
    async sweep(sweep) {
      const hasMore = async () => (await patiently(() => expired(db, sweep, 1))).length > 0;
      let deleted = 0;
      for (let slices = 0; deleted < sweep.limit && (await hasMore()); slices++) {
        // Other processes poll for the write lock, and would seldom find it free without a gap.
        if (slices > 0) await pause(SLICE_MS);
        deleted += await write(() => sweepSlice(db, { ...sweep, limit: sweep.limit - deleted }));
      }
      return deleted;
    },
    get: reading(get),
    list: reading(list),
    due: (query) => patiently(() => due(db, signs, query)),
    async claim(request) {
      // Most claims of a process that follows another's run find nothing, and need not hold up writers.
      const found = await patiently(() => claimable(db, signs, request));
      return found.length === 0 ? [] : write(() => claim(db, signs, request));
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
    listThreads: reading(listThreads),
    labelThread: writing(labelThread),
    readMemory: reading(readMemory),
    addToMemory: writing(addToMemory),
    foldMemory: writing(foldMemory),
    async deleteMemory(memory) {
      const known = await write(() => deleteMemory(db, memory));
      if (known) await erase();
      return known;
    },
    readFile: reading(readFile),
    schedules: reading(schedules),
    writeSchedule: writing(writeSchedule),
  };
}
