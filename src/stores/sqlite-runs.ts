import {
  conditionsHold,
  dueOf,
  holdsThread,
  keepsPlace,
  turnLimit,
  type Due,
} from "../durable/store/rules.js";
import {
  HOLDS_THREAD,
  type Commit,
  type NewRun,
  type InboxWrite,
  type RunRecord,
} from "../durable/store/store.js";
import { digestOf } from "./sql.js";
import type { Connection } from "./sqlite-connection.js";
import { grant } from "./sqlite-leases.js";
import type { Signs } from "./sqlite-signs.js";
import { anyText, bytesOf, type Bytes } from "./sqlite-text.js";
import {
  addThreadEntry,
  countWaiting,
  deleteIfUnused,
  deleteRunRows,
  findOrAddThread,
  isHeld,
  passOn,
} from "./sqlite-threads.js";

/** What a write needs to know of a run. */
interface Run extends Pick<RunRecord, "token" | "status" | "length" | "fence"> {
  readonly wakeAt?: number | undefined;
  readonly awaitsTurn: boolean;
  readonly key: number;
  readonly threadKey: number | null;
  readonly inbox: NonNullable<RunRecord["inbox"]>;
  readonly due?: Due["kind"];
}

/** `json_patch` drops the members that are null. */
const RUN = bytesOf(`json_patch(json_object('threadKey', thread_key), json_object(
  'key', run_key, 'token', unique_token, 'status', status, 'length', length, 'fence', fence,
  'wakeAt', wake_at, 'awaitsTurn', json(iif(awaits_turn, 'true', 'false')), 'due', due,
  'inbox', json_object('length', inbox_length, 'seen', inbox_seen, 'taken', inbox_taken)
))`);

export function create(db: Connection, signs: Signs, run: NewRun, entries: readonly string[]) {
  const { runId, token, threadId, queue, status, graph } = run;
  if (findRun(db, runId)) return "conflict";
  const threadKey = threadId === null ? null : findOrAddThread(db, threadId);
  const awaitsTurn = HOLDS_THREAD.includes(status) && isHeld(db, threadKey);
  if (awaitsTurn && countWaiting(db, threadKey) >= turnLimit(run)) return "thread-busy";
  const now = Date.now();
  const due = dueOf({ status, awaitsTurn }, now);
  db.run(
    `INSERT INTO runs (run_id, unique_token, thread_key, queue, status, length, graph, awaits_turn,
       due, due_at, created_at, updated_at)
     VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
    ...[runId, token, threadKey, queue, status, entries.length, graph ?? null, Number(awaitsTurn)],
    ...[due?.kind ?? null, due?.at ?? null, now, now],
  );
  addEntries(db, runId, 0, entries);
  addMetadata(db, run);
  if (run.lease && status === "running") grant(db, signs, runId, run.lease);
  return "ok";
}

export function append(db: Connection, signs: Signs, runId: string, commit: Commit) {
  if (appendStep(db, runId, commit)) return "ok";

  const { entries, status, threadEntry } = commit;
  const run = findRun(db, runId);
  if (!run || !conditionsHold(run, commit)) return "conflict";
  const awaitsTurn = run.awaitsTurn && status === "queued";
  const held = holdsThread(run);
  const holds = holdsThread({ status, awaitsTurn });
  if (holds && !held && isHeld(db, run.threadKey)) return "thread-busy";

  const clearsRecoveries = status !== "running" || commit.clearsRecoveries === true;
  const hasEnded = !HOLDS_THREAD.includes(status);
  const wakeAt = status === "paused" ? commit.wakeAt : undefined;
  const inbox = { ...run.inbox, ...commit.inbox, length: run.inbox.length };
  db.run(
    `UPDATE runs SET status = ?, length = ?, updated_at = ?, awaits_turn = ?, wake_at = ?,
       inbox_seen = ?, inbox_taken = ?,
       recoveries = iif(?, 0, recoveries), cancelling = iif(?, 0, cancelling)
     WHERE run_key = ?`,
    ...[status, run.length + entries.length, Date.now(), Number(awaitsTurn), wakeAt ?? null],
    ...[inbox.seen, inbox.taken, Number(clearsRecoveries), Number(hasEnded), run.key],
  );
  schedule(db, { ...run, status, awaitsTurn, wakeAt, inbox });
  if (commit.lease && status === "running") grant(db, signs, runId, commit.lease);
  addEntries(db, runId, run.length, entries);
  if (threadEntry !== undefined) addThreadEntry(db, run.threadKey, threadEntry);
  if (held && !holds) passOn(db, run.threadKey);
  return "ok";
}

/** The usual commit leaves a running run running, so it dirties no index: two pages in all. */
function appendStep(db: Connection, runId: string, commit: Commit): boolean {
  const { expect, token, fence, inboxLength, entries, status, threadEntry, inbox } = commit;
  if (typeof expect !== "number" || status !== "running") return false;
  if (threadEntry !== undefined || commit.lease) return false;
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
  if (changed) addEntries(db, runId, expect, entries);
  return changed > 0;
}

export function post(db: Connection, runId: string, write: InboxWrite) {
  const { token, id, text, cancels = false, maxUnread } = write;
  const run = findRun(db, runId);
  if (run?.token !== token) return "unknown";
  const { key, inbox } = run;
  const sameId =
    "SELECT 1 FROM inbox_entries INDEXED BY message_ids WHERE id >> 32 = ? AND message_id = ?";
  if (id !== undefined && db.all(sameId, key, id).length > 0) return "duplicate";
  if (!conditionsHold(run, write)) return "conflict";
  if (inbox.length - inbox.taken >= maxUnread) return "full";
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
  schedule(db, { ...run, inbox: { ...inbox, length: inbox.length + 1 } });
  return "ok";
}

export function remove(db: Connection, runId: string): boolean {
  const run = findRun(db, runId);
  if (!run) return false;
  deleteRunRows(db, run.key);
  // Asks the index, since the status of a run that is deleted may be damaged.
  if (!isHeld(db, run.threadKey)) passOn(db, run.threadKey);
  deleteIfUnused(db, run.threadKey);
  return true;
}

function findRun(db: Connection, runId: string): Run | undefined {
  const [row] = db.all<{ run: Bytes }>(`SELECT ${RUN} AS run FROM runs WHERE run_id = ?`, runId);
  return row && (JSON.parse(anyText(row.run)) as Run);
}

/** Gives a run its place among the due. One that goes on running keeps its lease; any other has none. */
function schedule(db: Connection, run: Run): void {
  const due = dueOf(run, Date.now());
  if (keepsPlace(run.due, due) || (run.due === "running" && due?.kind === "running")) return;
  const sql = "UPDATE runs SET due = ?, due_at = ?, owner = NULL, sign = NULL WHERE run_key = ?";
  db.run(sql, due?.kind ?? null, due?.at ?? null, run.key);
}

const KEY_OF_RUN = "(SELECT run_key FROM runs WHERE run_id = ?)";

function addEntries(db: Connection, runId: string, from: number, entries: readonly string[]): void {
  const sql = `INSERT INTO entries VALUES (${KEY_OF_RUN} << 32 | ?, ?)`;
  entries.forEach((entry, index) => db.run(sql, runId, from + index, entry));
}

function addMetadata(db: Connection, { runId, metadata = {} }: NewRun): void {
  const sql = `INSERT INTO metadata VALUES (${KEY_OF_RUN} << 32 | ?, ?, ?, ?)`;
  Object.entries(metadata).forEach((label, index) =>
    db.run(sql, runId, index, ...label, digestOf(label)),
  );
}
