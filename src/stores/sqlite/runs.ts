import {
  conditionsHold,
  dueOf,
  holdsThread,
  keepsPlace,
  type Due,
} from "../../durable/store/rules.js";
import type { Commit, InboxWrite, RunRecord } from "../../durable/store/store.js";
import {
  postRefusal,
  statusRefusal,
  transition,
  turnsToTake,
  type RunPlace,
} from "../../durable/store/transitions.js";
import { HOLDING } from "../sql.js";
import type { Connection } from "./connection.js";
import { addEntries, addRunFiles, areNewRuns, storeAlong } from "./create.js";
import { grant } from "./leases.js";
import { joinLine, passLockOn } from "./locks.js";
import { memoriesAllow } from "./memories.js";
import type { Signs } from "./signs.js";
import { addFiles } from "./stored-files.js";
import { anyText, bytesOf, type Bytes } from "./text.js";
import { touchThread } from "./thread-list.js";
import {
  addThreadEntry,
  deleteIfUnused,
  deleteRunRows,
  isHeld,
  lineOf,
  passThreadOn,
  stopSparing,
} from "./threads.js";

/** What a write needs to know of a run. */
interface Run extends RunPlace, Pick<RunRecord, "runId" | "length" | "fence"> {
  readonly hasChildren: boolean;
  readonly key: number;
  readonly threadKey: number | null;
  readonly inbox: NonNullable<RunRecord["inbox"]>;
  readonly due?: Due["kind"];
}

const flag = (sql: string) => `json(iif(${sql}, 'true', 'false'))`;

/** `json_patch` drops the members that are null. */
const RUN = bytesOf(`json_patch(json_object('threadKey', thread_key), json_object(
  'key', run_key, 'token', unique_token, 'status', status, 'length', length, 'fence', fence,
  'wakeAt', wake_at, 'awaitsTurn', ${flag("awaits_turn")}, 'due', due,
  'lock', json(iif(lock_key IS NULL, NULL, json_object('key', lock_key))),
  'awaitsLock', ${flag("awaits_lock")}, 'cancelling', ${flag("cancelling")},
  'owesFollowUp', ${flag("owes_follow_up")},
  'parent', parent, 'detached', ${flag("detached")},
  'hasChildren', ${flag("EXISTS (SELECT 1 FROM runs AS child WHERE child.parent = runs.run_id)")},
  'inbox', json_object('length', inbox_length, 'seen', inbox_seen, 'taken', inbox_taken)
))`);

export function append(db: Connection, signs: Signs, runId: string, commit: Commit) {
  if (appendStep(db, runId, commit)) return "ok";

  const { status, takes = [], children = [] } = commit;
  const run = findRun(db, runId);
  if (!run || !conditionsHold(run, commit) || !areNewRuns(db, children)) return "conflict";
  const refusal = statusRefusal(run, commit, lineOf(db, run.threadKey));
  if (refusal) return refusal;
  const turns = turnsToTake(run, takes, (turnId) => {
    const turn = findRun(db, turnId);
    return turn?.threadKey === run.threadKey ? turn : undefined;
  });
  if (!turns) return "turn-gone";
  if (!memoriesAllow(db, commit.memories)) return "memory-changed";

  turns.forEach((turn, index) => {
    apply(db, turn, { entries: [takes[index]!.entry], status: "done" });
    db.run("UPDATE runs SET joined = ? WHERE run_key = ?", runId, turn.key);
  });
  storeAlong(db, runId, commit);
  apply(db, { ...run, hasChildren: run.hasChildren || children.length > 0 }, commit);
  if (commit.lease && status === "running") grant(db, signs, runId, commit.lease);
  return "ok";
}

function apply(db: Connection, run: Run, commit: Omit<Commit, "expect">): void {
  const { runId, key, threadKey, lock } = run;
  const { entries, status, threadEntry, version = null } = commit;
  const now = Date.now();
  const next = transition(run, commit, () => run.hasChildren && hasLiveChild(db, runId));
  const { ends, awaitsTurn, wakeAt, owesFollowUp, clearsRecoveries } = next;
  const inbox = { ...run.inbox, ...commit.inbox, length: run.inbox.length };
  db.run(
    `UPDATE runs SET cancelling = cancelling AND NOT ?1, awaits_lock = awaits_lock AND NOT ?1,
       lock_place = iif(?1, NULL, lock_place), status = ?, length = ?, updated_at = ?,
       awaits_turn = ?, wake_at = ?, inbox_seen = ?, inbox_taken = ?, owes_follow_up = ?, spared = 0,
       recoveries = iif(?, 0, recoveries), version = coalesce(?, version), pinned = ?
     WHERE run_key = ?`,
    ...[Number(ends), status, run.length + entries.length, now, Number(awaitsTurn), wakeAt ?? null],
    ...[inbox.seen, inbox.taken, Number(owesFollowUp), Number(clearsRecoveries), version],
    ...[Number(commit.pinned === true), key],
  );
  schedule(db, { ...run, status, awaitsTurn, owesFollowUp, wakeAt, inbox });
  addEntries(db, runId, run.length, entries);
  if (threadEntry !== undefined && threadKey !== null) {
    addThreadEntry(db, threadKey, threadEntry);
    addFiles(db, { runKey: 0, threadKey }, commit.threadFiles);
  }

  if (ends) touchThread(db, threadKey, now);
  if (ends && run.hasChildren) stopSparing(db, runId);
  if (next.leavesLines && holdsThread(run)) passThreadOn(db, threadKey);
  if (next.rejoinsLines && lock) joinLine(db, lock.key, runId);
  if (next.leavesLines || next.rejoinsLines) passLockOn(db, lock?.key);
}

function hasLiveChild(db: Connection, runId: string): boolean {
  const sql = `SELECT 1 FROM runs INDEXED BY runs_by_parent
    WHERE parent = ? AND NOT detached AND status IN ${HOLDING} LIMIT 1`;
  return db.all(sql, runId).length > 0;
}

/** The usual commit leaves a running run running, so it dirties no index: two pages in all. */
function appendStep(db: Connection, runId: string, commit: Commit): boolean {
  const { expect, token, fence, inboxLength, entries, status, threadEntry, inbox } = commit;
  if (typeof expect !== "number" || status !== "running") return false;
  if (threadEntry !== undefined || commit.lease || commit.version !== undefined) return false;
  if (commit.takes?.length || commit.children?.length) return false;
  if (!memoriesAllow(db, commit.memories)) return false;
  const changed = db.run(
    `UPDATE runs SET length = ?, updated_at = ?, recoveries = iif(?, 0, recoveries),
       inbox_seen = coalesce(?, inbox_seen), inbox_taken = coalesce(?, inbox_taken)
     WHERE run_id = ? AND length = ? AND status = 'running'
       AND unique_token = coalesce(?, unique_token) AND fence = coalesce(?, fence)
       AND inbox_length = coalesce(?, inbox_length)`,
    ...[expect + entries.length, Date.now(), Number(commit.clearsRecoveries ?? false)],
    ...[inbox?.seen ?? null, inbox?.taken ?? null],
    ...[runId, expect, token ?? null, fence ?? null, inboxLength ?? null],
  );
  if (changed === 0) return false;
  addEntries(db, runId, expect, entries);
  storeAlong(db, runId, commit);
  return true;
}

export function post(db: Connection, runId: string, write: InboxWrite) {
  const { token, id, text, cancels = false } = write;
  const run = findRun(db, runId);
  if (run?.token !== token) return "unknown";
  const { key, inbox } = run;
  const sameId =
    "SELECT 1 FROM inbox_entries INDEXED BY message_ids WHERE id >> 32 = ? AND message_id = ?";
  if (id !== undefined && db.all(sameId, key, id).length > 0) return "duplicate";
  const refusal = postRefusal(run, write);
  if (refusal) return refusal;
  db.run(
    "INSERT INTO inbox_entries VALUES (? << 32 | ?, ?, ?)",
    key,
    inbox.length,
    id ?? null,
    text,
  );
  db.run(
    "UPDATE runs SET inbox_length = inbox_length + 1, cancelling = cancelling OR ? WHERE run_key = ?",
    Number(cancels),
    key,
  );
  addRunFiles(db, runId, write);
  schedule(db, { ...run, inbox: { ...inbox, length: inbox.length + 1 } });
  return "ok";
}

export function followedUp(db: Connection, run: Pick<RunRecord, "runId" | "token" | "length">) {
  db.run(
    `UPDATE runs SET owes_follow_up = 0, due = NULL, due_at = NULL
     WHERE run_id = ? AND unique_token = ? AND length = ? AND owes_follow_up`,
    ...[run.runId, run.token, run.length],
  );
}

export function remove(db: Connection, runId: string): boolean {
  const run = findRun(db, runId);
  if (!run) return false;
  deleteRunRows(db, run.key);
  // Asks the index whether the thread is free, since the deleted run's status may have been damaged.
  if (!isHeld(db, run.threadKey)) passThreadOn(db, run.threadKey);
  passLockOn(db, run.lock?.key);
  deleteIfUnused(db, run.threadKey);
  return true;
}

function findRun(db: Connection, runId: string): Run | undefined {
  const [row] = db.all<{ run: Bytes }>(`SELECT ${RUN} AS run FROM runs WHERE run_id = ?`, runId);
  return row && { ...(JSON.parse(anyText(row.run)) as Run), runId };
}

/** Gives a run its place among the due. One that goes on running keeps its lease; any other has none. */
function schedule(db: Connection, run: Run): void {
  const due = dueOf(run, Date.now());
  if (keepsPlace(run.due, due) || (run.due === "running" && due?.kind === "running")) return;
  const sql = "UPDATE runs SET due = ?, due_at = ?, owner = NULL, sign = NULL WHERE run_key = ?";
  db.run(sql, due?.kind ?? null, due?.at ?? null, run.key);
}
