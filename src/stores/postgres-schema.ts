import { HOLDING } from "./sql.js";

export const SCHEMA_VERSION = 1;

const TABLES = `
  CREATE TABLE rxfabric_schema (version integer NOT NULL);
  INSERT INTO rxfabric_schema VALUES (${SCHEMA_VERSION});

  CREATE TABLE rxfabric_runs (
    run_key bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id text COLLATE "C" NOT NULL UNIQUE,
    token text NOT NULL,
    thread_id text COLLATE "C",
    queue text,
    status text NOT NULL,
    length integer NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    updated_at timestamptz NOT NULL DEFAULT now()
  ) WITH (fillfactor = 80);
  CREATE INDEX rxfabric_runs_by_status ON rxfabric_runs (status, run_key);
  CREATE INDEX rxfabric_runs_by_thread ON rxfabric_runs (thread_id, run_key)
    WHERE thread_id IS NOT NULL;
  CREATE UNIQUE INDEX rxfabric_thread_holders ON rxfabric_runs (thread_id)
    WHERE thread_id IS NOT NULL AND status IN ${HOLDING};

  CREATE TABLE rxfabric_entries (
    run_key bigint, position integer, entry text NOT NULL, PRIMARY KEY (run_key, position)
  );

  CREATE TABLE rxfabric_threads (
    thread_key bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    thread_id text COLLATE "C" NOT NULL UNIQUE,
    length integer NOT NULL
  );
  CREATE TABLE rxfabric_thread_entries (
    thread_key bigint, position integer, entry text NOT NULL, PRIMARY KEY (thread_key, position)
  );`;

/**
 * A write is a procedure that commits by itself, so it is one round trip and no lock ever waits on
 * the client. Its checks must see what was committed while it waited, whatever the default isolation.
 */
const procedure = (signature: string, body: string) => `
  CREATE OR REPLACE PROCEDURE ${signature} LANGUAGE plpgsql AS $procedure$
  DECLARE
    run rxfabric_runs;
    thread rxfabric_threads;
  BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
      COMMIT;
      SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    END IF;
    ${body}
    COMMIT;
  END $procedure$;`;

/** Every write takes its thread's lock before any other, so none can deadlock. Null locks nothing. */
const lockThread = (id: string) => `PERFORM pg_advisory_xact_lock(hashtextextended(${id}, 0));`;

const LOCK_RUN = `
  SELECT * INTO run FROM rxfabric_runs WHERE run_id = _run_id;
  ${lockThread("run.thread_id")}
  SELECT * INTO run FROM rxfabric_runs WHERE run_key = run.run_key FOR UPDATE;`;

const isHeld = (id: string) =>
  `EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = ${id} AND status IN ${HOLDING})`;

const addEntries = (from: string) => `
  INSERT INTO rxfabric_entries SELECT run.run_key, ${from} + ordinality - 1, entry
  FROM unnest(_entries) WITH ORDINALITY AS entry;`;

const CREATE = procedure(
  `rxfabric_create(
    _run_id text, _token text, _thread_id text, _queue text, _status text, _entries text[],
    INOUT outcome text
  )`,
  `${lockThread("_thread_id")}
  IF EXISTS (SELECT FROM rxfabric_runs WHERE run_id = _run_id) THEN
    outcome := 'conflict';
  ELSIF _status IN ${HOLDING} AND ${isHeld("_thread_id")} THEN
    outcome := 'thread-busy';
  ELSE
    INSERT INTO rxfabric_runs (run_id, token, thread_id, queue, status, length)
    VALUES (_run_id, _token, _thread_id, _queue, _status, cardinality(_entries))
    ON CONFLICT (run_id) DO NOTHING RETURNING * INTO run;
    IF FOUND THEN
      ${addEntries("0")}
      outcome := 'ok';
    ELSE
      outcome := 'conflict';
    END IF;
  END IF;`,
);

const APPEND = procedure(
  `rxfabric_append(
    _run_id text, _token text, _length bigint, _statuses text[], _status text, _entries text[],
    _thread_entry text, INOUT outcome text
  )`,
  `${LOCK_RUN}
  IF (run.length = _length OR run.status = ANY (_statuses)) IS NOT TRUE OR run.token <> _token THEN
    outcome := 'conflict';
  ELSIF _status IN ${HOLDING} AND run.status NOT IN ${HOLDING} AND ${isHeld("run.thread_id")} THEN
    outcome := 'thread-busy';
  ELSE
    UPDATE rxfabric_runs
    SET status = _status, length = length + cardinality(_entries), updated_at = clock_timestamp()
    WHERE run_key = run.run_key;
    ${addEntries("run.length")}
    IF _thread_entry IS NOT NULL AND run.thread_id IS NOT NULL THEN
      INSERT INTO rxfabric_threads (thread_id, length) VALUES (run.thread_id, 1)
      ON CONFLICT (thread_id) DO UPDATE SET length = rxfabric_threads.length + 1
      RETURNING * INTO thread;
      INSERT INTO rxfabric_thread_entries
      VALUES (thread.thread_key, thread.length - 1, _thread_entry);
    END IF;
    outcome := 'ok';
  END IF;`,
);

const DELETE = procedure(
  "rxfabric_delete(_run_id text, INOUT outcome boolean)",
  `${LOCK_RUN}
  outcome := FOUND;
  DELETE FROM rxfabric_runs WHERE run_key = run.run_key;
  DELETE FROM rxfabric_entries WHERE run_key = run.run_key;
  DELETE FROM rxfabric_threads WHERE thread_id = run.thread_id
    AND NOT EXISTS (SELECT FROM rxfabric_runs WHERE thread_id = run.thread_id)
  RETURNING * INTO thread;
  DELETE FROM rxfabric_thread_entries WHERE thread_key = thread.thread_key;`,
);

/**
 * Lays out a store if there is none, in one round trip. Processes that start together take turns.
 * It asks pg_tables because a name lookup can answer from a cache that is older than the wait.
 */
export const SET_UP = `
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  DO $set_up$ BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('rxfabric'), 0);
    IF NOT EXISTS (
      SELECT FROM pg_tables
      WHERE tablename = 'rxfabric_schema' AND schemaname = ANY (current_schemas(false))
    ) THEN
      ${TABLES} ${CREATE} ${APPEND} ${DELETE}
    END IF;
  END $set_up$`;
