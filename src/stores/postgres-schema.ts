import { IS_HOLDER, PASS_THREAD_ON, PROCEDURES } from "./postgres-procedures.js";
import { HOLDING, MAY_FALL_DUE } from "./sql.js";

export const SCHEMA_VERSION = 2;

const VERSION_1 = `
  CREATE TABLE rxfabric_schema (version integer NOT NULL);
  INSERT INTO rxfabric_schema VALUES (1);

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

/** No row is rewritten. Metadata has a table of its own because every step rewrites its run's row. */
const VERSION_2 = `
  ALTER TABLE rxfabric_runs
    ADD graph text COLLATE "C",
    ADD awaits_turn boolean NOT NULL DEFAULT false,
    ADD wake_at bigint,
    ADD due text COLLATE "C",
    ADD due_at bigint,
    ADD inbox_length integer NOT NULL DEFAULT 0,
    ADD inbox_seen integer NOT NULL DEFAULT 0,
    ADD inbox_taken integer NOT NULL DEFAULT 0;
  ALTER TABLE rxfabric_threads ADD kept boolean NOT NULL DEFAULT false;

  DROP INDEX rxfabric_thread_holders;
  CREATE UNIQUE INDEX rxfabric_thread_holders ON rxfabric_runs (thread_id)
    WHERE thread_id IS NOT NULL AND ${IS_HOLDER};
  CREATE INDEX rxfabric_waiting_turns ON rxfabric_runs (thread_id, run_key) WHERE awaits_turn;
  CREATE INDEX rxfabric_due_runs ON rxfabric_runs (graph, due, due_at, run_key)
    WHERE ${MAY_FALL_DUE};

  CREATE TABLE rxfabric_inbox_entries (
    run_key bigint, position integer, message_id text COLLATE "C", entry text NOT NULL,
    PRIMARY KEY (run_key, position)
  );
  CREATE UNIQUE INDEX rxfabric_message_ids ON rxfabric_inbox_entries (run_key, message_id)
    WHERE message_id IS NOT NULL;

  CREATE TABLE rxfabric_metadata (
    run_key bigint, position integer, key text NOT NULL, value text NOT NULL,
    digest text COLLATE "C" NOT NULL, PRIMARY KEY (run_key, position)
  );
  CREATE UNIQUE INDEX rxfabric_metadata_by_digest ON rxfabric_metadata (digest, run_key);

  ${PROCEDURES} ${PASS_THREAD_ON}
  UPDATE rxfabric_schema SET version = 2;`;

const PROCEDURES_1 = [
  `rxfabric_create(
    _run_id text, _token text, _thread_id text, _queue text, _status text, _entries text[],
    INOUT outcome text
  )`,
  `rxfabric_append(
    _run_id text, _token text, _length bigint, _statuses text[], _status text, _entries text[],
    _thread_entry text, INOUT outcome text
  )`,
  "rxfabric_delete(_run_id text, INOUT outcome boolean)",
];

/** A process that opened the store at version 1 knows nothing of turns and inboxes, and must not write. */
const REFUSE_VERSION_1 = PROCEDURES_1.map(
  (signature) => `
    CREATE OR REPLACE PROCEDURE ${signature} LANGUAGE plpgsql AS $procedure$ BEGIN
      RAISE 'a later release has migrated the store. Upgrade rxfabric in this process.';
    END $procedure$;`,
).join("");

const GRANTEE = "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END";
const IN_THIS_SCHEMA = "quote_ident(current_schema())::regnamespace";

/** Whoever could use the tables and procedures of version 1 can use the new ones. */
const COPY_GRANTS = `
  FOR command IN
    SELECT format('GRANT %s ON rxfabric_inbox_entries, rxfabric_metadata TO %s', privilege_type, ${GRANTEE})
    FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    WHERE oid = 'rxfabric_entries'::regclass
    UNION ALL
    SELECT format('GRANT EXECUTE ON PROCEDURE %s TO %s', added.oid::regprocedure, ${GRANTEE})
    FROM pg_proc added, pg_proc former,
      aclexplode(coalesce(former.proacl, acldefault('f', former.proowner)))
    WHERE added.pronamespace = ${IN_THIS_SCHEMA} AND starts_with(added.proname, 'rxfabric_')
      AND added.proargnames[1] = '_schema'
      AND former.pronamespace = ${IN_THIS_SCHEMA} AND former.proname = 'rxfabric_append'
      AND former.proargnames[1] = '_run_id'
  LOOP
    EXECUTE command;
  END LOOP;`;

const hasStore = (schema: string) =>
  `EXISTS (SELECT FROM pg_tables WHERE tablename = 'rxfabric_schema' AND schemaname = ${schema})`;

/**
 * Finds the store, and makes or migrates it, in one transaction. Processes that start together take
 * turns. It asks pg_tables because a name lookup can answer from a cache that is older than the wait.
 * A schema that was asked for comes as a setting, since a DO block takes no arguments.
 */
export const SET_UP = `
  DO $set_up$
  DECLARE
    home text := nullif(current_setting('rxfabric.schema'), '');
    command text;
  BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('rxfabric'), 0);
    IF home IS NULL THEN
      SELECT name INTO home FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (name, place)
      ORDER BY ${hasStore("name")} DESC, place LIMIT 1;
    ELSIF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = home) THEN
      EXECUTE format('CREATE SCHEMA %I', home);
    END IF;
    PERFORM set_config('search_path', coalesce(quote_ident(home), ''), true);

    IF NOT ${hasStore("home")} THEN
      ${VERSION_1} ${VERSION_2}
    ELSIF EXISTS (SELECT FROM rxfabric_schema WHERE version::text = '1') THEN
      BEGIN
        ${VERSION_2} ${REFUSE_VERSION_1} ${COPY_GRANTS}
      EXCEPTION WHEN insufficient_privilege THEN
        RAISE insufficient_privilege USING MESSAGE = SQLERRM || '. The store has schema version 1. '
          'Open it once as the owner of its tables, with CREATE on its schema, to migrate it.';
      END;
    END IF;
  END $set_up$;
  SELECT current_schema() AS schema, version FROM rxfabric_schema`;
