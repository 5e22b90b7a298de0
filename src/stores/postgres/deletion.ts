// The procedures that delete runs.
import { addReferences, dropReferences, settleFiles } from "./files.js";
import { nextTurnsLock, PASS_LOCKS_ON } from "./locks.js";
import {
  isHeld,
  lock,
  lockRun,
  lockRuns,
  lockStripes,
  stopSparing,
  threadLock,
  tryLock,
  type Definition,
} from "./plpgsql.js";
import { timestampAt } from "./reads.js";
import { changeThread } from "./threads.js";
import { HOLDING, MAY_BE_SWEPT } from "../sql.js";

const variables = "doomed record; candidate record; deleted integer := 0; handled integer := 0;";

const deleteRuns = (keys: string) => `
  FOR doomed IN DELETE FROM rxfabric_runs WHERE run_key = ANY (${keys}) RETURNING run_key, run_id LOOP
    DELETE FROM rxfabric_entries WHERE run_key = doomed.run_key;
    DELETE FROM rxfabric_inbox_entries WHERE run_key = doomed.run_key;
    DELETE FROM rxfabric_metadata WHERE run_key = doomed.run_key;
    ${dropReferences("run_key = doomed.run_key")}
    ${stopSparing("doomed.run_id")}
    deleted := deleted + 1;
  END LOOP;`;

const DELETE_LOG = `
  DELETE FROM rxfabric_thread_entries WHERE thread_key = thread.thread_key;
  ${dropReferences("run_key = 0 AND thread_key = thread.thread_key")}`;

const deleteThreadRows = (condition: string) => `
  FOR thread IN DELETE FROM rxfabric_threads WHERE ${condition} RETURNING * LOOP
    ${DELETE_LOG}
    DELETE FROM rxfabric_thread_labels WHERE thread_key = thread.thread_key;
  END LOOP;`;

/** A sweep holds the locks of its runs' threads, so it is cut into short transactions. */
const SLICE_MS = 20;
const MOST_RUNS = 200;
const MOST_CANDIDATES = 5000;

/**
 * It passes over what others have locked. While it marks a run `spared` it keeps the parent from
 * ending, so that the parent's end finds the mark.
 */
const SWEEP_ONE = `
  CONTINUE WHEN NOT ${tryLock(threadLock("candidate.thread_id"))};
  SELECT * INTO run FROM rxfabric_runs WHERE run_key = candidate.run_key FOR UPDATE SKIP LOCKED;
  CONTINUE WHEN NOT FOUND OR run.updated_at <> candidate.updated_at OR run.spared;
  IF (SELECT status IN ${HOLDING} FROM rxfabric_runs WHERE run_id = run.parent) THEN
    PERFORM FROM rxfabric_runs WHERE run_id = run.parent AND status || '' IN ${HOLDING}
    FOR KEY SHARE SKIP LOCKED;
    CONTINUE WHEN NOT FOUND;
    UPDATE rxfabric_runs SET spared = true WHERE run_key = run.run_key;
  ELSE
    IF run.thread_id IS NOT NULL THEN
      UPDATE rxfabric_threads SET kept = true WHERE thread_id = run.thread_id AND NOT kept;
    END IF;
    ${deleteRuns("ARRAY[run.run_key]")}
  END IF;
  handled := handled + 1;`;

export const DELETING_PROCEDURES = {
  delete: {
    parameters: "_run_id text",
    variables,
    body: `
      ${lockRun("_run_id", `ARRAY[run.lock_key, ${nextTurnsLock("run.thread_id")}]`)}
      IF NOT FOUND THEN outcome := 'unknown'; END IF;
      ${deleteRuns("ARRAY[run.run_key]")}
      ${PASS_LOCKS_ON}
      ${deleteThreadRows(`thread_id = run.thread_id AND NOT kept
        AND NOT EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = run.thread_id)`)}
      ${settleFiles()}`,
  },

  /** Does a part of a sweep. Gives the number of runs that it has deleted, and whether it was cut short. */
  sweep: {
    parameters: "_scope text, _is_graph boolean, _status text, _before bigint, _limit bigint",
    variables: `${variables} is_cut boolean := false;`,
    body: `
      FOR candidate IN
        SELECT run_key, thread_id, updated_at FROM rxfabric_runs
        WHERE ${MAY_BE_SWEPT} AND (coalesce(queue, graph), queue IS NULL) = (_scope, _is_graph)
          AND status || '' = _status AND updated_at < ${timestampAt("_before")}
        ORDER BY updated_at LIMIT ${MOST_CANDIDATES}
      LOOP
        ${SWEEP_ONE}
        is_cut := handled >= ${MOST_RUNS}
          OR clock_timestamp() > statement_timestamp() + interval '${SLICE_MS} ms';
        EXIT WHEN is_cut OR deleted >= _limit;
      END LOOP;
      ${settleFiles()}
      outcome := json_build_object('deleted', deleted, 'isCut', is_cut);`,
  },

  write_thread: {
    parameters: `_thread_id text, _length bigint, _entry text, _prune boolean,
      _hashes text[], _places json, _bytes bytea`,
    variables,
    body: `
      ${lock(threadLock("_thread_id"))}
      SELECT * INTO thread FROM rxfabric_threads WHERE thread_id = _thread_id;
      IF _length <> coalesce(thread.length, 0) THEN
        outcome := 'conflict';
      ELSIF ${isHeld("_thread_id")} THEN
        outcome := 'thread-busy';
      ELSE
        IF _prune THEN
          ${deleteRuns(lockRuns("thread_id = _thread_id"))}
          ${DELETE_LOG}
          UPDATE rxfabric_threads SET length = 0 WHERE thread_key = thread.thread_key;
        END IF;
        ${changeThread("_thread_id", "_entry", "true", true)}
        ${addReferences("0", "_thread_id", "_hashes")}
        ${settleFiles("_places", "_bytes")}
      END IF;`,
  },

  delete_thread: {
    parameters: "_thread_id text",
    variables,
    body: `
      ${lock(threadLock("_thread_id"))}
      lock_keys := ARRAY(
        SELECT lock_key FROM rxfabric_runs WHERE thread_id = _thread_id AND lock_place + 0 IS NOT NULL
      );
      ${lockStripes("lock_keys")}
      ${deleteRuns(lockRuns("thread_id = _thread_id"))}
      ${PASS_LOCKS_ON}
      ${deleteThreadRows("thread_id = _thread_id")}
      IF NOT FOUND AND deleted = 0 THEN outcome := 'unknown'; END IF;
      ${settleFiles()}`,
  },
} satisfies Record<string, Definition>;
