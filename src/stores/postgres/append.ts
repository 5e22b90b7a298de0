import type { Commit } from "../../durable/store/store.js";
import { addReferences } from "./files.js";
import { nextPlace, nextTurnsLock, PASS_LOCKS_ON } from "./locks.js";
import { memoryHasChanged, revisedMemories } from "./memories.js";
import {
  isHeld,
  lockRun,
  NOW,
  SCHEDULE,
  stopSparing,
  stripe,
  threadLock,
  tryLock,
} from "./plpgsql.js";
import { whole } from "./script.js";
import { changeThread } from "./threads.js";
import {
  ADD_CHILDREN,
  addEntries,
  addSharedData,
  CHILD_ID_IS_TAKEN,
  forGroups,
  givenRows,
  READ_ALONG,
} from "./writes.js";
import { HOLDING } from "../sql.js";

const COMMITS = givenRows(`
  run_id text, token text, fence bigint, inbox_length bigint, length bigint, statuses text[],
  status text, entries text[], thread_entry text, wake_at bigint, seen integer, taken integer,
  clears boolean, owner text, lease bigint, new_version text, pin boolean`);

export function commitRow(runId: string, commit: Commit): object {
  const { expect, status, wakeAt, inbox } = commit;
  const lease = status === "running" ? commit.lease : undefined;
  return {
    run_id: runId,
    token: commit.token,
    fence: commit.fence,
    inbox_length: commit.inboxLength,
    length: typeof expect === "number" ? expect : undefined,
    statuses: typeof expect === "number" ? undefined : expect,
    status,
    entries: commit.entries,
    thread_entry: commit.threadEntry,
    wake_at: status === "paused" && wakeAt !== undefined ? whole(wakeAt) : undefined,
    seen: inbox?.seen,
    taken: inbox?.taken,
    clears: commit.clearsRecoveries,
    owner: lease?.owner,
    lease: lease && whole(lease.length),
    new_version: commit.version,
    pin: commit.pinned,
  };
}

/** The rule of `conditionsHold` in rules.ts. */
const conditionsHold = (run: string, commit: string) => `
  (${run}.length = ${commit}.length OR ${run}.status = ANY (${commit}.statuses))
  AND ${run}.token = coalesce(${commit}.token, ${run}.token)
  AND ${run}.fence = coalesce(${commit}.fence, ${run}.fence)
  AND ${run}.inbox_length = coalesce(${commit}.inbox_length, ${run}.inbox_length)`;

/**
 * Most commits are steps, which leave a running run running. One statement stores them all, of each
 * run the first. It needs no thread's lock, and sets no column that an index or a trigger watches.
 * The `|| ''` keeps the planner from looking for a run among all that are running.
 */
const APPEND_STEPS = `
  WITH steps AS MATERIALIZED (
    SELECT DISTINCT ON (held.run_key) held.run_key, held.length AS start, given.*
    FROM ${COMMITS}, LATERAL (
      SELECT run_key, length FROM rxfabric_runs stored
      WHERE run_id = given.run_id AND status || '' = 'running' AND ${conditionsHold("stored", "given")}
      FOR UPDATE SKIP LOCKED
    ) held
    WHERE given.status = 'running' AND given.owner IS NULL AND given.thread_entry IS NULL
    ORDER BY held.run_key, given.place
  ), lengthened AS (
    UPDATE rxfabric_runs stored
    SET length = start + cardinality(entries), stepped_at = clock_timestamp(),
      inbox_seen = coalesce(seen, inbox_seen), inbox_taken = coalesce(taken, inbox_taken),
      recoveries = CASE WHEN clears THEN 0 ELSE recoveries END,
      version = coalesce(new_version, version)
    FROM steps WHERE stored.run_key = steps.run_key
  ), added AS (
    INSERT INTO rxfabric_entries SELECT run_key, start + ordinality - 1, entry
    FROM steps, unnest(entries) WITH ORDINALITY AS entry
  )
  SELECT array_agg(CASE WHEN place = ANY (ARRAY(SELECT place FROM steps)) THEN 'ok' END)
  INTO outcomes FROM generate_series(1, _count) place;`;

/** The key of a run's lock, unless the commit finds it holding that and leaves it so. */
const changedLock = (run: string) =>
  `CASE WHEN ${run}.awaits_lock OR item.status NOT IN ('running', 'paused') THEN ${run}.lock_key END`;

/** Sets `run` and `lock_keys`. A group tries a run's other locks before its row's, for their order. */
const LOCK_RUN = `
  IF _may_wait THEN
    ${READ_ALONG}
    ${lockRun(
      "item.run_id",
      `extra.child_locks || ARRAY[
        ${changedLock("run")},
        CASE WHEN ends THEN ${nextTurnsLock("run.thread_id", "coalesce(extra.taken_ids, '{}')")} END
      ]`,
      revisedMemories("extra.memories"),
    )}
  ELSE
    SELECT * INTO run FROM rxfabric_runs stored WHERE run_id = item.run_id
      AND ${tryLock(threadLock("thread_id"))} AND ${tryLock(stripe(changedLock("stored")))}
    FOR UPDATE SKIP LOCKED;
    CONTINUE WHEN NOT FOUND;
    lock_keys := ARRAY[${changedLock("run")}];
    IF ends AND run.thread_id IS NOT NULL THEN
      lock_keys[2] := ${nextTurnsLock("run.thread_id")};
      CONTINUE WHEN NOT ${tryLock(stripe("lock_keys[2]"))};
    END IF;
  END IF;`;

const TURNS = "json_to_recordset(extra.takes) AS turns (run_id text, token text, entry text)";

/** The rules of `statusRefusal` and `turnsToTake`. A refused commit leaves its outcome, and the loop goes on. */
const CHECK = `
  outcomes[item.place] := 'conflict';
  CONTINUE WHEN (${conditionsHold("run", "item")}) IS NOT TRUE;
  CONTINUE WHEN run.lock_key IS NOT NULL AND item.status IN ('running', 'paused')
    AND (run.awaits_lock OR run.lock_place IS NULL);
  IF item.along IS NOT NULL THEN CONTINUE WHEN ${CHILD_ID_IS_TAKEN}; END IF;
  waits := run.awaits_turn AND item.status = 'queued';
  held := run.status IN ${HOLDING} AND NOT run.awaits_turn;
  IF NOT ends AND NOT waits AND NOT held THEN
    outcomes[item.place] := 'thread-busy';
    CONTINUE WHEN ${isHeld("run.thread_id")};
  END IF;
  IF item.along IS NOT NULL THEN
    outcomes[item.place] := 'turn-gone';
    CONTINUE WHEN cardinality(extra.taken_ids) > (
      SELECT count(DISTINCT run_id) FROM ${TURNS} WHERE held AND (
        SELECT token = turns.token AND thread_id = run.thread_id AND awaits_turn AND NOT cancelling
        FROM rxfabric_runs WHERE run_id = turns.run_id
      )
    );
    outcomes[item.place] := 'memory-changed';
    CONTINUE WHEN ${memoryHasChanged("extra.memories")};
  END IF;`;

/** Sets `family` to what the end of a run means for its children. */
const readFamily = (id: string) => `
  SELECT bool_or(status IN ${HOLDING} AND NOT detached) IS TRUE AS must_hear,
    bool_or(spared) AS is_spared
  INTO family FROM rxfabric_runs WHERE parent = ${id};`;

const TAKE_TURNS = `
  FOR turn IN SELECT * FROM ${TURNS} LOOP
    ${readFamily("turn.run_id")}
    WITH joining AS (
      UPDATE rxfabric_runs
      SET status = 'done', joined = run.run_id, length = length + 1, updated_at = clock_timestamp(),
        awaits_turn = false, awaits_lock = false, lock_place = NULL,
        owes_follow_up = family.must_hear, due = CASE WHEN family.must_hear THEN 'ready' END,
        due_at = CASE WHEN family.must_hear THEN ${NOW} END
      WHERE run_id = turn.run_id RETURNING run_key, length
    )
    INSERT INTO rxfabric_entries SELECT run_key, length - 1, turn.entry FROM joining;
    IF family.is_spared THEN ${stopSparing("turn.run_id")} END IF;
    moves := true;
  END LOOP;`;

/** A group waits for no row, so it leaves a run whose children a sweep has marked. */
const END_RUN = `
  ${readFamily("run.run_id")}
  IF family.is_spared THEN
    outcomes[item.place] := NULL;
    CONTINUE WHEN NOT _may_wait;
    ${stopSparing("run.run_id")}
  END IF;
  run.owes_follow_up := family.must_hear OR run.parent IS NOT NULL AND NOT run.detached;
  run.awaits_lock := false;
  run.lock_place := NULL;`;

/** Any commit but a step, by the rules of `transition`. `moves` says that its thread goes to the top of the list. */
const APPEND_ONE = `
  ends := item.status NOT IN ${HOLDING};
  moves := ends;
  ${LOCK_RUN}
  ${CHECK}

  IF item.along IS NOT NULL THEN ${TAKE_TURNS} ${ADD_CHILDREN} END IF;
  run.owes_follow_up := false;
  IF ends THEN
    ${END_RUN}
  ELSIF run.lock_key IS NOT NULL AND run.lock_place IS NULL THEN
    run.awaits_lock := true;
    run.lock_place := ${nextPlace("run.lock_key")};
  END IF;
  run.status := item.status;
  run.awaits_turn := waits;
  run.wake_at := item.wake_at;
  run.inbox_seen := coalesce(item.seen, run.inbox_seen);
  ${SCHEDULE}
  UPDATE rxfabric_runs
  SET status = run.status, length = length + cardinality(item.entries),
    updated_at = clock_timestamp(), awaits_turn = waits, wake_at = run.wake_at,
    inbox_seen = run.inbox_seen, inbox_taken = coalesce(item.taken, inbox_taken),
    due = run.due, due_at = coalesce(${NOW} + item.lease, run.due_at),
    owner = CASE WHEN run.status = 'running' THEN coalesce(item.owner, owner) END,
    fence = fence + (item.owner IS NOT NULL)::integer,
    recoveries = CASE WHEN item.clears OR run.status <> 'running' THEN 0 ELSE recoveries END,
    cancelling = cancelling AND NOT ends, version = coalesce(item.new_version, version),
    awaits_lock = run.awaits_lock, lock_place = run.lock_place,
    owes_follow_up = run.owes_follow_up, pinned = item.pin IS TRUE, spared = false
  WHERE run_key = run.run_key;
  ${addEntries("run.run_key", "run.length", "item.entries")}
  IF run.thread_id IS NOT NULL AND (moves OR item.thread_entry IS NOT NULL) THEN
    ${changeThread("run.thread_id", "item.thread_entry", "moves", false)}
  END IF;
  ${PASS_LOCKS_ON}
  IF item.along IS NOT NULL THEN
    IF run.thread_id IS NOT NULL AND item.thread_entry IS NOT NULL THEN
      ${addReferences("0", "run.thread_id", "extra.thread_hashes")}
    END IF;
    ${addSharedData("run.run_key", "run.thread_id")}
  END IF;
  outcomes[item.place] := 'ok';`;

export const APPEND = forGroups(
  `IF NOT _may_wait THEN ${APPEND_STEPS} END IF;
  IF array_position(outcomes, NULL) IS NOT NULL THEN
    FOR item IN SELECT * FROM ${COMMITS} WHERE outcomes[place] IS NULL LOOP ${APPEND_ONE} END LOOP;
  END IF;`,
  "ends boolean; moves boolean; held boolean; family record; turn record;",
);
