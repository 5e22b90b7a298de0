// The frame of every procedure, and the pieces that several of them share.
//
// So that writes do not deadlock, one that waits takes its locks in this order: its thread's, its
// stripes, rows of runs by their keys, rows of memories by their digests, and rows of files by their
// hashes. It may also change runs that await a lock whose stripe it holds, and its own ended
// children, since whoever else has such a row waits for no run above it. A group of writes only tries
// its locks. One case is left to the server: a claim or a renewal keeps the row of a run that has
// ended and begun to wait again since it looked.
import { IS_HOLDER } from "./reads.js";
import { lowerTimeout, millisecondsAt } from "./script.js";

/** With the schema's version, so that a process of another release finds no procedure to call. */
export const procedureName = (name: string): string => `rxfabric_${name}_v3`;

export const NOW = millisecondsAt("clock_timestamp()");

const TIME_LEFT = "_timeout - extract(epoch FROM clock_timestamp() - statement_timestamp()) * 1000";

/** `statement_timeout` cannot be set for a statement that has begun, but this can. */
const LIMIT_WAITS = `
  IF _timeout IS NOT NULL THEN PERFORM ${lowerTimeout("lock_timeout", TIME_LEFT)}; END IF;`;

/**
 * Every lookup is by a key, so a connection plans each once. A plan that it made while the tables
 * were small must not scan them. A bitmap would read the dead rows of a busy line again and again.
 */
const PLAN_BY_KEYS = Object.entries({
  plan_cache_mode: "force_generic_plan",
  enable_seqscan: "off",
  enable_bitmapscan: "off",
  enable_hashjoin: "off",
  enable_mergejoin: "off",
  jit: "off",
})
  .map(([setting, value]) => `set_config('${setting}', '${value}', true)`)
  .join(", ");

/** The keys of advisory locks. Null locks nothing. */
export const threadLock = (id: string): string => `hashtextextended(${id}, 0)`;
export const newRunLock = (id: string): string => `hashtextextended(${id}, 1)`;

/** Many keys share a stripe, since a write may have more keys than the server has room for locks. */
export const stripe = (key: string): string =>
  `hashtextextended(_schema, 2 + (hashtext(${key}) & 511))`;

export const lock = (key: string): string =>
  `PERFORM pg_advisory_xact_lock(${key}); ${LIMIT_WAITS}`;

/** True if the lock was free, and is now taken. */
export const tryLock = (key: string): string => `coalesce(pg_try_advisory_xact_lock(${key}), true)`;

export const lockStripes = (keys: string): string => `
  FOR wanted_stripe IN
    SELECT DISTINCT ${stripe("key")} FROM unnest(${keys}) key WHERE key IS NOT NULL ORDER BY 1
  LOOP
    ${lock("wanted_stripe")}
  END LOOP;`;

/**
 * Sets `run` to the locked row of a run, or to nulls. `lockKeys` names the lines that the write may
 * change. It is worked out from `run` once its thread is locked, and kept in `lock_keys`. The
 * stripes of `otherKeys` are taken along with theirs.
 */
export const lockRun = (id: string, lockKeys?: string, otherKeys = "NULL::text[]"): string => `
  SELECT * INTO run FROM rxfabric_runs WHERE run_id = ${id};
  ${lock(threadLock("run.thread_id"))}
  ${lockKeys ? `lock_keys := ${lockKeys}; ${lockStripes(`lock_keys || ${otherKeys}`)}` : ""}
  SELECT * INTO run FROM rxfabric_runs WHERE run_key = run.run_key FOR UPDATE;`;

/** Locks the runs that meet a condition, and gives their keys. The `+ 0` keeps the key's index out of it. */
export const lockRuns = (condition: string): string =>
  `ARRAY(SELECT run_key FROM rxfabric_runs WHERE ${condition} ORDER BY run_key + 0 FOR UPDATE)`;

export const isHeld = (id: string): string =>
  `EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = ${id} AND ${IS_HOLDER})`;

/** Lets sweeps find the children of a run that has ended or gone. */
export const stopSparing = (id: string): string =>
  `UPDATE rxfabric_runs SET spared = false WHERE parent = ${id} AND spared;`;

/** Sets `run.due` and `run.due_at` by the rules of `dueOf` and `keepsPlace`. A lease keeps its expiry. */
export const SCHEDULE = `
  new_due := CASE
    WHEN run.status = 'running' THEN 'running'
    WHEN run.status = 'queued' AND NOT run.awaits_turn AND NOT run.awaits_lock THEN 'ready'
    WHEN run.owes_follow_up THEN 'ready'
    WHEN run.status = 'paused' AND run.inbox_length > run.inbox_seen THEN 'ready'
    WHEN run.wake_at IS NOT NULL THEN 'timer'
  END;
  IF new_due IS NULL OR new_due = 'timer' THEN
    run.due_at := run.wake_at;
  ELSIF new_due IS DISTINCT FROM run.due THEN
    run.due_at := CASE WHEN new_due = 'running' THEN 0 ELSE least(${NOW}, run.wake_at) END;
  END IF;
  run.due := new_due;`;

export interface Definition {
  readonly parameters: string;
  /** Declarations, beyond those that the shared pieces use. */
  readonly variables?: string;
  /** It may set `outcome`, which is "ok" at first. */
  readonly body: string;
}

/**
 * A write is a procedure that commits by itself, so it is one round trip and no lock ever waits on
 * the client. Its checks must see what was committed while it waited, whatever the default isolation.
 *
 * Its schema and its time limit are arguments, because a pooler keeps no settings for a client. It
 * does not commit after the limit, when the client is about to report that it failed.
 */
export const createProcedure = (name: string, definition: Definition): string => `
  CREATE PROCEDURE ${procedureName(name)}(
    _schema text, _timeout integer, ${definition.parameters}, INOUT outcome text
  ) LANGUAGE plpgsql AS $procedure$
  DECLARE
    run record;
    thread record;
    new_due text;
    lock_keys text[];
    wanted_stripe bigint;
    released text[];
    ${definition.variables ?? ""}
  BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
      COMMIT;
      SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    END IF;
    outcome := 'ok';
    PERFORM set_config('search_path', quote_ident(_schema), true), ${PLAN_BY_KEYS};
    ${LIMIT_WAITS}
    ${definition.body}
    IF ${TIME_LEFT} < 0 THEN
      RAISE query_canceled USING MESSAGE = 'canceling write due to timeout';
    END IF;
    COMMIT;
  END $procedure$;`;
