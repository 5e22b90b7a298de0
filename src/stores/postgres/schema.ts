import { closeTables, grantProceduresLike, grantTablesLike } from "./grants.js";
import { NOW, procedureName } from "./plpgsql.js";
import {
  CREATE_PROCEDURES,
  PASS_THREAD_ON,
  PROCEDURE_NAMES,
  THREAD_TRIGGERS,
} from "./procedures.js";
import { IS_HOLDER } from "./reads.js";
import { millisecondsAt } from "./script.js";
import { HOLDING, MAY_BE_SWEPT, MAY_FALL_DUE, MAY_FALL_DUE_ON_QUEUE } from "../sql.js";

export const SCHEMA_VERSION = 3;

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

  ${PASS_THREAD_ON} ${THREAD_TRIGGERS}`;

const TABLES_1 = ["schema", "runs", "entries", "threads", "thread_entries"];
const TABLES_2 = ["inbox_entries", "metadata"];
const TABLES_3 = [
  "thread_labels",
  "memories",
  "memory_entries",
  "files",
  "file_references",
  "schedules",
];

/**
 * Versions, locks, parents and sweeps. A step changes no column that these indexes hold. The `|| ''` leaves a
 * sweep's query no other index to choose.
 */
const RUN_LINKS = `
  ALTER TABLE rxfabric_runs
    ADD version text COLLATE "C",
    ADD lock_key text COLLATE "C",
    ADD lock_count bigint,
    ADD lock_place bigint,
    ADD awaits_lock boolean NOT NULL DEFAULT false,
    ADD parent text COLLATE "C",
    ADD detached boolean NOT NULL DEFAULT false,
    ADD owes_follow_up boolean NOT NULL DEFAULT false,
    ADD pinned boolean NOT NULL DEFAULT false,
    ADD spared boolean NOT NULL DEFAULT false,
    ADD joined text COLLATE "C";
  CREATE INDEX rxfabric_lock_lines ON rxfabric_runs (lock_key, awaits_lock, awaits_turn, lock_place)
    WHERE lock_place IS NOT NULL;
  CREATE INDEX rxfabric_runs_by_parent ON rxfabric_runs (parent, run_key) WHERE parent IS NOT NULL;
  CREATE INDEX rxfabric_ended_runs
    ON rxfabric_runs (coalesce(queue, graph), (queue IS NULL), (status || ''), updated_at)
    WHERE ${MAY_BE_SWEPT};`;

/**
 * Until now a thread had a row only if it had a log. It gets the labels of its oldest run, and one
 * with no run counts as updated now.
 */
const THREAD_LIST = `
  ALTER TABLE rxfabric_threads
    ADD updated_at bigint NOT NULL DEFAULT ${millisecondsAt("now()")},
    ADD has_had_run boolean NOT NULL DEFAULT false;
  ALTER TABLE rxfabric_threads ALTER updated_at SET DEFAULT ${NOW};
  CREATE TABLE rxfabric_thread_labels (
    thread_key bigint, digest text COLLATE "C", key text NOT NULL, value text NOT NULL,
    updated_at bigint NOT NULL, thread_id text COLLATE "C" NOT NULL, PRIMARY KEY (thread_key, digest)
  );

  INSERT INTO rxfabric_threads (thread_id, length, has_had_run, updated_at)
  SELECT thread_id, 0, true,
    ${millisecondsAt(`max(CASE WHEN status IN ${HOLDING} THEN created_at ELSE updated_at END)`)}
  FROM rxfabric_runs WHERE thread_id IS NOT NULL GROUP BY thread_id
  ON CONFLICT (thread_id) DO UPDATE SET has_had_run = true, updated_at = excluded.updated_at;
  INSERT INTO rxfabric_thread_labels
  SELECT thread_key, digest, key, value, updated_at, thread_id FROM (
    SELECT thread_id, min(run_key) AS run_key FROM rxfabric_runs
    WHERE thread_id IS NOT NULL GROUP BY thread_id
  ) oldest JOIN rxfabric_threads USING (thread_id) JOIN rxfabric_metadata USING (run_key);

  CREATE INDEX rxfabric_threads_by_update ON rxfabric_threads (updated_at, thread_id);
  CREATE INDEX rxfabric_threads_by_label ON rxfabric_thread_labels (digest, updated_at, thread_id);`;

/** Two names together may be too long for an index, so memories and schedules go by digests. */
const SHARED_DATA = `
  CREATE TABLE rxfabric_memories (
    digest text COLLATE "C" PRIMARY KEY, name text NOT NULL, key text NOT NULL,
    token uuid NOT NULL, start bigint NOT NULL, length bigint NOT NULL, revision text
  ) WITH (fillfactor = 80);
  CREATE TABLE rxfabric_memory_entries (
    token uuid, position bigint, entry text NOT NULL, PRIMARY KEY (token, position)
  );

  CREATE TABLE rxfabric_files (hash text COLLATE "C" PRIMARY KEY, bytes bytea NOT NULL);
  CREATE TABLE rxfabric_file_references (
    run_key bigint, thread_key bigint, hash text COLLATE "C", PRIMARY KEY (run_key, thread_key, hash)
  );
  CREATE INDEX rxfabric_references_by_file ON rxfabric_file_references (hash, thread_key, run_key);

  CREATE TABLE rxfabric_schedules (
    digest text COLLATE "C" PRIMARY KEY, scope text COLLATE "C" NOT NULL, name text NOT NULL,
    text text NOT NULL, due_at float8 NOT NULL
  );
  CREATE INDEX rxfabric_due_schedules ON rxfabric_schedules (scope, due_at);`;

/**
 * Of the runs, only the unfinished are rewritten. The check refuses the write of an earlier release that began
 * before the migration and ends after it, if that would leave a run wrongly due, or never.
 *
 * A table without a key cannot be updated once it is published. `channel` is a secret, since any role
 * may listen on a channel whose name it knows.
 */
const VERSION_3 = `
  ALTER TABLE rxfabric_runs
    ADD fence integer NOT NULL DEFAULT 0,
    ADD owner text COLLATE "C",
    ADD recoveries integer NOT NULL DEFAULT 0,
    ADD cancelling boolean NOT NULL DEFAULT false,
    ADD stepped_at timestamptz;
  ${RUN_LINKS} ${THREAD_LIST} ${SHARED_DATA}
  UPDATE rxfabric_runs SET due = 'running', due_at = 0 WHERE status = 'running';
  UPDATE rxfabric_runs SET due = 'ready', due_at = ${millisecondsAt("updated_at")}
  WHERE status = 'queued' AND NOT awaits_turn AND due IS NULL;
  UPDATE rxfabric_runs stored SET cancelling = true WHERE status IN ${HOLDING} AND EXISTS (
    SELECT FROM rxfabric_inbox_entries WHERE run_key = stored.run_key AND message_id = 'cancel'
  );
  ALTER TABLE rxfabric_runs ADD CONSTRAINT rxfabric_due_fits_status CHECK (
    CASE status
      WHEN 'running' THEN coalesce(due, '') = 'running'
      WHEN 'queued' THEN awaits_turn OR awaits_lock OR coalesce(due, '') = 'ready'
      WHEN 'paused' THEN coalesce(due, '') <> 'running'
      ELSE due IS NULL OR owes_follow_up
    END
  ) NOT VALID;

  CREATE INDEX rxfabric_due_on_queues ON rxfabric_runs (queue, due, due_at, run_key)
    WHERE ${MAY_FALL_DUE_ON_QUEUE};
  CREATE INDEX rxfabric_runs_by_owner ON rxfabric_runs (owner) WHERE owner IS NOT NULL;
  CREATE INDEX rxfabric_runs_by_update ON rxfabric_runs (updated_at);

  ${PASS_THREAD_ON} ${CREATE_PROCEDURES}

  ALTER TABLE rxfabric_schema ADD channel text;
  IF NOT EXISTS (SELECT FROM pg_index WHERE indrelid = 'rxfabric_schema'::regclass AND indisprimary) THEN
    ALTER TABLE rxfabric_schema ADD PRIMARY KEY (version);
  END IF;
  UPDATE rxfabric_schema SET version = 3, channel = gen_random_uuid();`;

const IN_THIS_SCHEMA = "pronamespace = quote_ident(current_schema())::regnamespace";

/** A store that was migrated from 1 to 2 has two of this name, and used the longer one. */
const FORMER_APPEND = `
  SELECT oid FROM pg_proc WHERE ${IN_THIS_SCHEMA} AND proname = 'rxfabric_append'
  ORDER BY pronargs DESC LIMIT 1`;

/** A process of an earlier release knows nothing of leases, and must not write. */
const DROP_FORMER_PROCEDURES = `
  FOR command IN
    SELECT format('DROP PROCEDURE %s', oid::regprocedure) FROM pg_proc
    WHERE ${IN_THIS_SCHEMA} AND prokind = 'p'
      AND proname ~ '^rxfabric_(create|append|append_steps|post|delete|write_thread|delete_thread)$'
  LOOP
    EXECUTE command;
  END LOOP;`;

const tableNames = (tables: readonly string[]) => tables.map((table) => `rxfabric_${table}`);

/**
 * Makes or migrates the store, in one transaction. Processes that start together take turns. It asks
 * pg_tables because a name lookup can answer from a cache that is older than the wait. The store's
 * schema comes as a setting, since a DO block takes no arguments.
 */
export const SET_UP = `
  DO $set_up$
  DECLARE
    home text := current_setting('rxfabric.schema');
    former text;
    command text;
  BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('rxfabric'), 0);
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = home) THEN
      EXECUTE format('CREATE SCHEMA %I', home);
    END IF;
    PERFORM set_config('search_path', quote_ident(home), true);

    IF NOT EXISTS (SELECT FROM pg_tables WHERE tablename = 'rxfabric_schema' AND schemaname = home) THEN
      ${VERSION_1} ${VERSION_2} ${VERSION_3}
      ${closeTables(tableNames([...TABLES_1, ...TABLES_2, ...TABLES_3]))}
      RETURN;
    END IF;

    SELECT version INTO former FROM rxfabric_schema;
    IF former IN ('1', '2') THEN
      BEGIN
        IF former = '1' THEN
          ${VERSION_2}
          ${grantTablesLike("rxfabric_entries", tableNames(TABLES_2))}
        END IF;
        ${VERSION_3}
        ${grantTablesLike("rxfabric_entries", tableNames(TABLES_3))}
        ${grantProceduresLike(FORMER_APPEND, PROCEDURE_NAMES.map(procedureName))}
        ${DROP_FORMER_PROCEDURES}
      EXCEPTION WHEN insufficient_privilege THEN
        RAISE insufficient_privilege USING MESSAGE = format(
          '%s. The store has schema version %s. Open it once as the owner of its tables, with CREATE '
          'on its schema, to migrate it.', SQLERRM, former
        );
      END;
    END IF;
  END $set_up$;
  SELECT * FROM rxfabric_schema`;
