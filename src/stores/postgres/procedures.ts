import { APPEND } from "./append.js";
import { CREATE } from "./create.js";
import { DELETING_PROCEDURES } from "./deletion.js";
import { addReferences, settleFiles } from "./files.js";
import { MEMORY_PROCEDURES } from "./memories.js";
import { createProcedure, lockRun, lockRuns, NOW, SCHEDULE, type Definition } from "./plpgsql.js";
import { SELECT_RECORDS } from "./reads.js";
import { WRITE_SCHEDULE } from "./schedules.js";
import { LABEL_THREAD } from "./threads.js";
import { HOLDING } from "../sql.js";

/** The procedures that the store calls. */
export type Procedure = keyof typeof DEFINITIONS;

/** The rules of `dueBy` and `fitsVersion`, as one expression, so that runs are looked up by their ids alone. */
const IS_DUE = `CASE due
  WHEN 'ready' THEN NOT owes_follow_up
  WHEN 'timer' THEN due_at <= _now
  WHEN 'running' THEN _recover AND due_at <= ${NOW}
END AND (version = ANY (_versions) OR version IS NULL OR _versions IS NULL)`;

const DEFINITIONS = {
  create: CREATE,
  append: APPEND,
  label_thread: LABEL_THREAD,
  write_schedule: WRITE_SCHEDULE,
  ...DELETING_PROCEDURES,
  ...MEMORY_PROCEDURES,

  claim: {
    parameters: `_run_ids text[], _now bigint, _recover boolean, _versions text[], _version text,
      _owner text, _lease bigint`,
    variables: "keys bigint[];",
    body: `
      keys := ${lockRuns(`run_id = ANY (_run_ids) AND ${IS_DUE}`)};
      UPDATE rxfabric_runs
      SET status = 'running', owner = _owner, fence = fence + 1, wake_at = NULL,
        recoveries = recoveries + (status = 'running')::integer,
        version = coalesce(version, CASE WHEN length = 1 THEN _version END),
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
      _message_id text, _text text, _cancels boolean, _max_unread float8,
      _hashes text[], _places json, _bytes bytea`,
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
        ${addReferences("run.run_key", "run.thread_id", "_hashes")}
        ${settleFiles("_places", "_bytes")}
      END IF;`,
  },

  followed_up: {
    parameters: "_run_id text, _token text, _length bigint",
    body: `
      UPDATE rxfabric_runs SET owes_follow_up = false, due = NULL, due_at = NULL
      WHERE run_id = _run_id AND token = _token AND length = _length AND owes_follow_up;`,
  },
} satisfies Record<string, Definition>;

export const PROCEDURE_NAMES = Object.keys(DEFINITIONS);

export const CREATE_PROCEDURES = Object.entries(DEFINITIONS)
  .map(([name, definition]) => createProcedure(name, definition))
  .join("");

/** Gives a thread that was just freed to the run that has waited longest. Its procedure passes locks on. */
export const PASS_THREAD_ON = `
  CREATE OR REPLACE FUNCTION rxfabric_pass_thread_on() RETURNS trigger LANGUAGE plpgsql AS $function$
  DECLARE
    path text := current_setting('search_path');
  BEGIN
    PERFORM set_config('search_path', quote_ident(TG_TABLE_SCHEMA), true);
    UPDATE rxfabric_runs SET awaits_turn = false,
      due = CASE WHEN NOT awaits_lock THEN 'ready' END,
      due_at = CASE WHEN NOT awaits_lock THEN ${NOW} END
    WHERE run_key = (
      SELECT run_key FROM rxfabric_runs WHERE thread_id = OLD.thread_id AND awaits_turn
      ORDER BY thread_id, run_key LIMIT 1
    );
    PERFORM set_config('search_path', path, true);
    RETURN NULL;
  END $function$;`;

export const THREAD_TRIGGERS = `
  CREATE TRIGGER holder_ended AFTER UPDATE OF status ON rxfabric_runs FOR EACH ROW
    WHEN (
      OLD.thread_id IS NOT NULL AND OLD.status IN ${HOLDING} AND NOT OLD.awaits_turn
      AND NEW.status NOT IN ${HOLDING}
    )
    EXECUTE FUNCTION rxfabric_pass_thread_on();
  CREATE TRIGGER holder_deleted AFTER DELETE ON rxfabric_runs FOR EACH ROW
    WHEN (OLD.thread_id IS NOT NULL AND OLD.status IN ${HOLDING} AND NOT OLD.awaits_turn)
    EXECUTE FUNCTION rxfabric_pass_thread_on();`;
