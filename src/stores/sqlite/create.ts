import { dueOf } from "../../durable/store/rules.js";
import type { Along, NewRun } from "../../durable/store/store.js";
import { admit, areNew } from "../../durable/store/transitions.js";
import { digestOf } from "../sql.js";
import type { Connection } from "./connection.js";
import { grant } from "./leases.js";
import { joinLine, passLockOn } from "./locks.js";
import { addMemoryEntry, memoriesAllow } from "./memories.js";
import { scheduleAllows, writeSchedule } from "./schedules.js";
import type { Signs } from "./signs.js";
import { addFiles } from "./stored-files.js";
import { findOrAddThread, lineOf, noteNewRun } from "./threads.js";

/** What the store adds to a `NewRun`. */
interface Placement {
  readonly threadKey: number | null;
  readonly awaitsTurn?: boolean;
  readonly parent?: string;
  readonly detached?: boolean | undefined;
}

export function create(db: Connection, signs: Signs, run: NewRun, entries: readonly string[]) {
  const { runId, threadId, status, tick } = run;
  if (!areNewRuns(db, [run, ...(run.children ?? [])])) return "conflict";
  if (tick && !scheduleAllows(db, tick)) return "conflict";
  if (!memoriesAllow(db, run.memories)) return "conflict";
  const threadKey = threadId === null ? null : findOrAddThread(db, threadId);
  const admission = admit(run, lineOf(db, threadKey));
  if (admission === "thread-busy") return admission;

  insertRun(db, run, entries, { threadKey, awaitsTurn: admission === "wait" });
  if (threadKey !== null) noteNewRun(db, threadKey, run.metadata ?? {});
  if (run.lease && status === "running") grant(db, signs, runId, run.lease);
  if (tick) writeSchedule(db, tick);
  passLockOn(db, run.lock?.key);
  storeAlong(db, runId, run);
  return "ok";
}

export const areNewRuns = (db: Connection, runs: readonly { runId: string }[]): boolean =>
  areNew(runs, (runId) => db.all("SELECT 1 FROM runs WHERE run_id = ?", runId).length > 0);

export function storeAlong(db: Connection, runId: string, along: Along): void {
  const { memories = [], children = [] } = along;
  for (const write of memories) addMemoryEntry(db, write);
  addRunFiles(db, runId, along);
  for (const child of children) {
    const placement = { threadKey: null, parent: runId, detached: child.detached };
    insertRun(db, { ...child, threadId: null, status: "queued" }, child.entries, placement);
    addRunFiles(db, child.runId, child);
  }
  for (const lockKey of new Set(children.map(({ lock }) => lock?.key))) passLockOn(db, lockKey);
}

function insertRun(
  db: Connection,
  run: NewRun,
  entries: readonly string[],
  placement: Placement,
): void {
  const { runId, token, queue, status, graph = null, version = null, lock } = run;
  const { threadKey, awaitsTurn = false, parent = null, detached = false } = placement;
  const now = Date.now();
  const due = dueOf({ status, awaitsTurn, awaitsLock: lock !== undefined }, now);
  db.run(
    `INSERT INTO runs (run_id, unique_token, thread_key, queue, status, length, graph, awaits_turn,
       due, due_at, created_at, updated_at, version, lock_key, lock_count, parent, detached)
     VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
    ...[runId, token, threadKey, queue, status, entries.length, graph, Number(awaitsTurn)],
    ...[due?.kind ?? null, due?.at ?? null, now, now, version],
    ...[lock?.key ?? null, lock?.count ?? null, parent, Number(detached)],
  );
  addEntries(db, runId, 0, entries);
  addMetadata(db, run);
  if (lock) joinLine(db, lock.key, runId);
}

const KEY_OF_RUN = "(SELECT run_key FROM runs WHERE run_id = ?)";

export function addEntries(
  db: Connection,
  runId: string,
  from: number,
  entries: readonly string[],
) {
  const sql = `INSERT INTO entries VALUES (${KEY_OF_RUN} << 32 | ?, ?)`;
  entries.forEach((entry, index) => db.run(sql, runId, from + index, entry));
}

function addMetadata(db: Connection, { runId, metadata = {} }: NewRun): void {
  const sql = `INSERT INTO metadata VALUES (${KEY_OF_RUN} << 32 | ?, ?, ?, ?)`;
  Object.entries(metadata).forEach((label, index) =>
    db.run(sql, runId, index, ...label, digestOf(label)),
  );
}

export function addRunFiles(db: Connection, runId: string, { files }: Pick<Along, "files">): void {
  if (!files?.length) return;
  const sql = "SELECT run_key AS runKey, thread_key AS threadKey FROM runs WHERE run_id = ?";
  addFiles(db, db.all<{ runKey: number; threadKey: number | null }>(sql, runId)[0]!, files);
}
