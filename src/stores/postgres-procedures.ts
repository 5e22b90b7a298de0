import { HOLDING } from "./sql.js";

/** The procedures that the store calls, each named `rxfabric_` and then this. */
export type Procedure = keyof typeof BODIES;

export const IS_HOLDER = `status IN ${HOLDING} AND NOT awaits_turn`;

const NOW = "floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint";
const TIME_LEFT = "_timeout - extract(epoch FROM clock_timestamp() - statement_timestamp()) * 1000";

/** Lowers a timeout of the server's to so many milliseconds, until the transaction ends. */
export const lowerTimeout = (setting: string, milliseconds: string): string => `
  set_config('${setting}', greatest(1, least(
    ${milliseconds}, nullif(extract(epoch FROM current_setting('${setting}')::interval) * 1000, 0)
  ))::integer::text, true)`;

/** `statement_timeout` cannot be set for a statement that has begun, but this can. */
const LIMIT_WAITS = `
  IF _timeout IS NOT NULL THEN PERFORM ${lowerTimeout("lock_timeout", TIME_LEFT)}; END IF;`;

/** Every write takes its thread's lock before any other, so none can deadlock. Null locks nothing. */
const lockThread = (id: string) =>
  `PERFORM pg_advisory_xact_lock(hashtextextended(${id}, 0)); ${LIMIT_WAITS}`;

const LOCK_RUN = `
  SELECT run_key, thread_id INTO run FROM rxfabric_runs WHERE run_id = _run_id;
  ${lockThread("run.thread_id")}
  SELECT * INTO run FROM rxfabric_runs WHERE run_key = run.run_key FOR UPDATE;`;

const isHeld = (id: string) =>
  `EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = ${id} AND ${IS_HOLDER})`;

const addEntries = (from: string) => `
  INSERT INTO rxfabric_entries SELECT run.run_key, ${from} + ordinality - 1, entry
  FROM unnest(_entries) WITH ORDINALITY AS entry;`;

const addThreadEntry = (id: string, kept: boolean) => `
  INSERT INTO rxfabric_threads AS old (thread_id, length, kept) VALUES (${id}, 1, ${kept})
  ON CONFLICT (thread_id) DO UPDATE SET length = old.length + 1, kept = old.kept OR ${kept}
  RETURNING * INTO thread;
  INSERT INTO rxfabric_thread_entries VALUES (thread.thread_key, thread.length - 1, _thread_entry);`;

/** Sets `run.due` and `run.due_at` by the rules of `dueOf` and `keepsPlace`. */
const SCHEDULE = `
  new_due := CASE
    WHEN run.status = 'running' THEN 'running'
    WHEN run.status = 'queued' AND NOT run.awaits_turn THEN 'ready'
    WHEN run.status = 'paused' AND run.inbox_length > run.inbox_seen THEN 'ready'
    WHEN run.wake_at IS NOT NULL THEN 'timer'
  END;
  IF new_due IS NULL OR new_due = 'timer' THEN
    run.due_at := run.wake_at;
  ELSIF new_due IS DISTINCT FROM run.due THEN
    run.due_at := least(${NOW}, run.wake_at);
  END IF;
  run.due := new_due;`;

const deleteRuns = (condition: string) => `
  FOR doomed IN DELETE FROM rxfabric_runs WHERE ${condition} RETURNING run_key LOOP
    DELETE FROM rxfabric_entries WHERE run_key = doomed;
    DELETE FROM rxfabric_inbox_entries WHERE run_key = doomed;
    DELETE FROM rxfabric_metadata WHERE run_key = doomed;
  END LOOP;`;

const deleteLog = (condition: string) => `
  FOR doomed IN DELETE FROM rxfabric_threads WHERE ${condition} RETURNING thread_key LOOP
    DELETE FROM rxfabric_thread_entries WHERE thread_key = doomed;
  END LOOP;`;

const BODIES = {
  create: [
    `_run_id text, _token text, _thread_id text, _queue text, _status text, _entries text[],
    _graph text, _keys text[], _values text[], _digests text[], _turn_limit float8`,
    `${lockThread("_thread_id")}
    waits := _status IN ${HOLDING} AND ${isHeld("_thread_id")};
    new_due := CASE
      WHEN _status = 'running' THEN 'running' WHEN _status = 'queued' AND NOT waits THEN 'ready'
    END;
    IF EXISTS (SELECT FROM rxfabric_runs WHERE run_id = _run_id) THEN
      outcome := 'conflict';
    ELSIF waits AND _turn_limit <= (
      SELECT count(*) FROM rxfabric_runs WHERE thread_id = _thread_id AND awaits_turn
    ) THEN
      outcome := 'thread-busy';
    ELSE
      INSERT INTO rxfabric_runs
        (run_id, token, thread_id, queue, status, length, graph, awaits_turn, due, due_at)
      VALUES (
        _run_id, _token, _thread_id, _queue, _status, cardinality(_entries), _graph, waits,
        new_due, CASE WHEN new_due IS NOT NULL THEN ${NOW} END
      )
      ON CONFLICT (run_id) DO NOTHING RETURNING run_key INTO run;
      IF FOUND THEN
        ${addEntries("0")}
        INSERT INTO rxfabric_metadata SELECT run.run_key, ordinality - 1, key, value, digest
        FROM unnest(_keys, _values, _digests) WITH ORDINALITY AS label (key, value, digest);
      ELSE
        outcome := 'conflict';
      END IF;
    END IF;`,
  ],

  append: [
    `_run_id text, _token text, _length bigint, _statuses text[], _status text, _entries text[],
    _thread_entry text, _wake_at bigint, _seen integer, _taken integer`,
    `${LOCK_RUN}
    waits := run.awaits_turn AND _status = 'queued';
    IF (run.length = _length OR run.status = ANY (_statuses)) IS NOT TRUE OR run.token <> _token THEN
      outcome := 'conflict';
    ELSIF _status IN ${HOLDING} AND NOT waits AND (run.awaits_turn OR run.status NOT IN ${HOLDING}) THEN
      IF ${isHeld("run.thread_id")} THEN outcome := 'thread-busy'; END IF;
    END IF;
    IF outcome = 'ok' AND run.status = 'running' AND _status = 'running' THEN
      -- The usual commit sets no column that an index or a trigger watches.
      UPDATE rxfabric_runs
      SET length = length + cardinality(_entries), updated_at = clock_timestamp(),
        inbox_seen = coalesce(_seen, inbox_seen), inbox_taken = coalesce(_taken, inbox_taken)
      WHERE run_key = run.run_key;
    ELSIF outcome = 'ok' THEN
      run.status := _status;
      run.awaits_turn := waits;
      run.wake_at := CASE WHEN _status = 'paused' THEN _wake_at END;
      run.inbox_seen := coalesce(_seen, run.inbox_seen);
      ${SCHEDULE}
      UPDATE rxfabric_runs
      SET status = _status, length = length + cardinality(_entries), updated_at = clock_timestamp(),
        awaits_turn = waits, wake_at = run.wake_at, due = run.due, due_at = run.due_at,
        inbox_seen = run.inbox_seen, inbox_taken = coalesce(_taken, inbox_taken)
      WHERE run_key = run.run_key;
    END IF;
    IF outcome = 'ok' THEN
      ${addEntries("run.length")}
      IF _thread_entry IS NOT NULL AND run.thread_id IS NOT NULL THEN
        ${addThreadEntry("run.thread_id", false)}
      END IF;
    END IF;`,
  ],

  // It waits for no lock, so one run cannot hold the others up, and it needs no thread's lock.
  append_steps: [
    `_run_ids text[], _tokens text[], _lengths bigint[], _counts integer[],
    _owners integer[], _offsets integer[], _entries text[]`,
    `WITH locked AS MATERIALIZED (
      SELECT found.*, given.count, given.place - 1 AS place
      FROM unnest(_run_ids, _tokens, _lengths, _counts)
        WITH ORDINALITY AS given (run_id, token, length, count, place),
      LATERAL (
        SELECT run_key, length FROM rxfabric_runs
        WHERE run_id = given.run_id AND token = coalesce(given.token, token)
          AND length = given.length AND status || '' = 'running'
        FOR UPDATE SKIP LOCKED
      ) found
    ), lengthened AS (
      UPDATE rxfabric_runs target
      SET length = target.length + (SELECT count FROM locked WHERE run_key = target.run_key),
        updated_at = clock_timestamp()
      WHERE run_key = ANY (ARRAY(SELECT run_key FROM locked))
    ), added AS (
      INSERT INTO rxfabric_entries SELECT run_key, length + shift, entry
      FROM unnest(_owners, _offsets, _entries) AS new (place, shift, entry) JOIN locked USING (place)
    )
    SELECT coalesce(json_agg(place), '[]')::text INTO outcome FROM locked;`,
  ],

  post: [
    "_run_id text, _token text, _message_id text, _text text, _max_unread float8",
    `${LOCK_RUN}
    IF (run.token = _token) IS NOT TRUE THEN
      outcome := 'unknown';
    ELSIF EXISTS (
      SELECT FROM rxfabric_inbox_entries WHERE run_key = run.run_key AND message_id = _message_id
    ) THEN
      outcome := 'duplicate';
    ELSIF run.status NOT IN ${HOLDING} THEN
      outcome := 'ended';
    ELSIF run.inbox_length - run.inbox_taken >= _max_unread THEN
      outcome := 'full';
    ELSE
      INSERT INTO rxfabric_inbox_entries VALUES (run.run_key, run.inbox_length, _message_id, _text);
      run.inbox_length := run.inbox_length + 1;
      ${SCHEDULE}
      UPDATE rxfabric_runs SET inbox_length = run.inbox_length, due = run.due, due_at = run.due_at
      WHERE run_key = run.run_key;
    END IF;`,
  ],

  delete: [
    "_run_id text",
    `${LOCK_RUN}
    IF NOT FOUND THEN outcome := 'unknown'; END IF;
    ${deleteRuns("run_key = run.run_key")}
    ${deleteLog(`thread_id = run.thread_id AND NOT kept
      AND NOT EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = run.thread_id)`)}`,
  ],

  write_thread: [
    "_thread_id text, _length bigint, _thread_entry text, _prune boolean",
    `${lockThread("_thread_id")}
    IF _length <> coalesce((SELECT length FROM rxfabric_threads WHERE thread_id = _thread_id), 0) THEN
      outcome := 'conflict';
    ELSIF ${isHeld("_thread_id")} THEN
      outcome := 'thread-busy';
    ELSE
      IF _prune THEN
        ${deleteRuns("thread_id = _thread_id")}
        ${deleteLog("thread_id = _thread_id")}
      END IF;
      ${addThreadEntry("_thread_id", true)}
    END IF;`,
  ],

  delete_thread: [
    "_thread_id text",
    `${lockThread("_thread_id")}
    ${deleteRuns("thread_id = _thread_id")}
    IF NOT FOUND THEN outcome := 'unknown'; END IF;
    ${deleteLog("thread_id = _thread_id")}
    IF FOUND THEN outcome := 'ok'; END IF;`,
  ],
} satisfies Record<string, [parameters: string, body: string]>;

/**
 * A write is a procedure that commits by itself, so it is one round trip and no lock ever waits on
 * the client. Its checks must see what was committed while it waited, whatever the default isolation.
 *
 * Its schema and its time limit are arguments, because a pooler keeps no settings for a client. It
 * does not commit after the limit, when the client is about to report that it failed.
 */
export const PROCEDURES = Object.entries(BODIES)
  .map(
    ([name, [parameters, body]]) => `
      CREATE PROCEDURE rxfabric_${name}(
        _schema text, _timeout integer, ${parameters}, INOUT outcome text
      ) LANGUAGE plpgsql AS $procedure$
      DECLARE
        run record;
        thread record;
        waits boolean;
        new_due text;
        doomed bigint;
      BEGIN
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          COMMIT;
          SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
        END IF;
        outcome := 'ok';
        PERFORM set_config('search_path', quote_ident(_schema), true);
        ${LIMIT_WAITS}
        ${body}
        IF ${TIME_LEFT} < 0 THEN
          RAISE query_canceled USING MESSAGE = 'canceling write due to timeout';
        END IF;
        COMMIT;
      END $procedure$;`,
  )
  .join("");

/**
 * Gives a thread that was just freed to the run that has waited longest. As a trigger, it covers
 * also a write of schema 1 that was waiting for the migration to end.
 */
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
