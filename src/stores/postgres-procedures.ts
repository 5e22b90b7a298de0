import { APPEND, CREATE } from "./postgres-group-commit.js";
import {
  addThreadEntry,
  createProcedure,
  isHeld,
  lock,
  lockRun,
  lockRuns,
  NOW,
  SCHEDULE,
  threadLock,
  type Definition,
} from "./postgres-plpgsql.js";
import { SELECT_RECORDS } from "./postgres-reads.js";
import { HOLDING } from "./sql.js";

/** The procedures that the store calls. */
export type Procedure = keyof typeof DEFINITIONS;

const deleteRuns = (condition: string) => `
  FOR doomed IN
    DELETE FROM rxfabric_runs WHERE run_key = ANY (${lockRuns(condition)}) RETURNING run_key
  LOOP
    DELETE FROM rxfabric_entries WHERE run_key = doomed;
    DELETE FROM rxfabric_inbox_entries WHERE run_key = doomed;
    DELETE FROM rxfabric_metadata WHERE run_key = doomed;
  END LOOP;`;

const deleteLog = (condition: string) => `
  FOR doomed IN DELETE FROM rxfabric_threads WHERE ${condition} RETURNING thread_key LOOP
    DELETE FROM rxfabric_thread_entries WHERE thread_key = doomed;
  END LOOP;`;

/** The rule of `dueBy`, as one expression, so that runs are looked up by their ids alone. */
const IS_DUE = `CASE due
  WHEN 'ready' THEN true
  WHEN 'timer' THEN due_at <= _now
  WHEN 'running' THEN _recover AND due_at <= ${NOW}
END`;

const DEFINITIONS = {
  create: CREATE,
  append: APPEND,

  claim: {
    parameters: "_run_ids text[], _now bigint, _recover boolean, _owner text, _lease bigint",
    variables: "keys bigint[];",
    body: `
      keys := ${lockRuns(`run_id = ANY (_run_ids) AND ${IS_DUE}`)};
      UPDATE rxfabric_runs
      SET status = 'running', owner = _owner, fence = fence + 1, wake_at = NULL,
        recoveries = recoveries + (status = 'running')::integer,
        due = 'running', due_at = ${NOW} + _lease, updated_at = clock_timestamp()
      WHERE run_key = ANY (keys);
      SELECT coalesce(json_agg(claimed ORDER BY array_position(_run_ids, "runId")), '[]')
      INTO outcome FROM (${SELECT_RECORDS} rxfabric_runs stored WHERE run_key = ANY (keys)) claimed;`,
  },

  renew: {
    parameters: "_run_ids text[], _owner text, _lease bigint",
    body: `
      UPDATE rxfabric_runs SET due_at = ${NOW} + _lease
      WHERE run_key = ANY (${lockRuns("run_id = ANY (_run_ids) AND owner || '' = _owner")});`,
  },

  post: {
    parameters: `_run_id text, _token text, _statuses text[], _fence bigint, _inbox_length bigint,
      _message_id text, _text text, _cancels boolean, _max_unread float8`,
    body: `
      ${lockRun("_run_id")}
      IF (run.token = _token) IS NOT TRUE THEN
        outcome := 'unknown';
      ELSIF EXISTS (
        SELECT FROM rxfabric_inbox_entries WHERE run_key = run.run_key AND message_id = _message_id
      ) THEN
        outcome := 'duplicate';
      ELSIF run.status <> ALL (_statuses) OR run.fence <> _fence OR run.inbox_length <> _inbox_length THEN
        outcome := 'conflict';
      ELSIF run.inbox_length - run.inbox_taken >= _max_unread THEN
        outcome := 'full';
      ELSE
        INSERT INTO rxfabric_inbox_entries VALUES (run.run_key, run.inbox_length, _message_id, _text);
        run.inbox_length := run.inbox_length + 1;
        ${SCHEDULE}
        UPDATE rxfabric_runs
        SET inbox_length = run.inbox_length, due = run.due, due_at = run.due_at,
          cancelling = cancelling OR _cancels IS TRUE
        WHERE run_key = run.run_key;
      END IF;`,
  },

  delete: {
    parameters: "_run_id text",
    variables: "doomed bigint;",
    body: `
      ${lockRun("_run_id")}
      IF NOT FOUND THEN outcome := 'unknown'; END IF;
      ${deleteRuns("run_key = run.run_key")}
      ${deleteLog(`thread_id = run.thread_id AND NOT kept
        AND NOT EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = run.thread_id)`)}`,
  },

  write_thread: {
    parameters: "_thread_id text, _length bigint, _entry text, _prune boolean",
    variables: "doomed bigint;",
    body: `
      ${lock(threadLock("_thread_id"))}
      IF _length <> coalesce((SELECT length FROM rxfabric_threads WHERE thread_id = _thread_id), 0) THEN
        outcome := 'conflict';
      ELSIF ${isHeld("_thread_id")} THEN
        outcome := 'thread-busy';
      ELSE
        IF _prune THEN
          ${deleteRuns("thread_id = _thread_id")}
          ${deleteLog("thread_id = _thread_id")}
        END IF;
        ${addThreadEntry("_thread_id", "_entry", true)}
      END IF;`,
  },

  delete_thread: {
    parameters: "_thread_id text",
    variables: "doomed bigint;",
    body: `
      ${lock(threadLock("_thread_id"))}
      ${deleteRuns("thread_id = _thread_id")}
      IF NOT FOUND THEN outcome := 'unknown'; END IF;
      ${deleteLog("thread_id = _thread_id")}
      IF FOUND THEN outcome := 'ok'; END IF;`,
  },
} satisfies Record<string, Definition>;

export const PROCEDURE_NAMES = Object.keys(DEFINITIONS);

export const CREATE_PROCEDURES = Object.entries(DEFINITIONS)
  .map(([name, definition]) => createProcedure(name, definition))
  .join("");

/** Gives a thread that was just freed to the run that has waited longest. */
export const PASS_THREAD_ON = `
  CREATE FUNCTION rxfabric_pass_thread_on() RETURNS trigger LANGUAGE plpgsql AS $function$
  DECLARE
    path text := current_setting('search_path');
  BEGIN
    PERFORM set_config('search_path', quote_ident(TG_TABLE_SCHEMA), true);
    UPDATE rxfabric_runs SET awaits_turn = false, due = 'ready', due_at = ${NOW}
    WHERE run_key = (
      SELECT run_key FROM rxfabric_runs WHERE thread_id = OLD.thread_id AND awaits_turn
      ORDER BY thread_id, run_key LIMIT 1
    );
    PERFORM set_config('search_path', path, true);
    RETURN NULL;
  END $function$;

  CREATE TRIGGER holder_ended AFTER UPDATE OF status ON rxfabric_runs FOR EACH ROW
    WHEN (
      OLD.thread_id IS NOT NULL AND OLD.status IN ${HOLDING} AND NOT OLD.awaits_turn
      AND NEW.status NOT IN ${HOLDING}
    )
    EXECUTE FUNCTION rxfabric_pass_thread_on();
  CREATE TRIGGER holder_deleted AFTER DELETE ON rxfabric_runs FOR EACH ROW
    WHEN (OLD.thread_id IS NOT NULL AND OLD.status IN ${HOLDING} AND NOT OLD.awaits_turn)
    EXECUTE FUNCTION rxfabric_pass_thread_on();`;
