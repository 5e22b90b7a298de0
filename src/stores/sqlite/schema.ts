import { HOLDING, MAY_BE_SWEPT, MAY_FALL_DUE, MAY_FALL_DUE_ON_QUEUE } from "../sql.js";

/** "RxFb", in the header field that SQLite keeps for telling programs' files apart. */
export const APPLICATION_ID = 0x52784662;

/** A run's place in its thread's line: 0 for the holder, and then by age. */
const PLACE = "awaits_turn * run_key";

/** The holder of a thread, or the runs that wait for it, as what follows `FROM`. */
const line = (threadKey: string, place: string) => `runs INDEXED BY thread_lines
  WHERE thread_key = ${threadKey} AND status IN ${HOLDING} AND ${PLACE} ${place}`;
export const holderOf = (threadKey: string): string => line(threadKey, "= 0");
export const waitingFor = (threadKey: string): string =>
  `${line(threadKey, "> 0")} ORDER BY ${PLACE}`;

/**
 * An entry's id is `owner's key << 32 | position`. A log is then one range of rowids: it needs no
 * index, and its pages fill up, which those of a table with a two-column key do not.
 */
const VERSION_1 = `
  CREATE TABLE store.runs (
    run_key INTEGER PRIMARY KEY,
    run_id TEXT NOT NULL UNIQUE,
    token TEXT NOT NULL,
    thread_key INTEGER,
    queue TEXT,
    status TEXT NOT NULL,
    length INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
  ) STRICT;
  CREATE INDEX store.runs_by_status ON runs (status);
  CREATE INDEX store.runs_by_thread ON runs (thread_key) WHERE thread_key IS NOT NULL;
  CREATE UNIQUE INDEX store.thread_holders ON runs (thread_key)
    WHERE thread_key IS NOT NULL AND status IN ${HOLDING};

  CREATE TABLE store.threads (
    thread_key INTEGER PRIMARY KEY,
    thread_id TEXT NOT NULL UNIQUE,
    log_length INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE store.entries (id INTEGER PRIMARY KEY, entry TEXT NOT NULL) STRICT;
  CREATE TABLE store.thread_entries (id INTEGER PRIMARY KEY, entry TEXT NOT NULL) STRICT;

  PRAGMA store.application_id = ${APPLICATION_ID};
`;

/**
 * A process that opened the file at version 1 knows nothing of turns and inboxes, and must not
 * write. Each of its writes names the column `token`, so renaming that shuts it out.
 *
 * Metadata has a table of its own because every step rewrites its run's row.
 */
const VERSION_2 = `
  ALTER TABLE store.runs RENAME token TO run_token;
  ALTER TABLE store.runs ADD graph TEXT;
  ALTER TABLE store.runs ADD awaits_turn INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD wake_at INTEGER;
  ALTER TABLE store.runs ADD due TEXT;
  ALTER TABLE store.runs ADD due_at INTEGER;
  ALTER TABLE store.runs ADD inbox_length INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD inbox_seen INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD inbox_taken INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.threads ADD kept INTEGER NOT NULL DEFAULT 0;

  DROP INDEX store.thread_holders;
  CREATE UNIQUE INDEX store.thread_lines ON runs (thread_key, ${PLACE})
    WHERE thread_key IS NOT NULL AND status IN ${HOLDING};
  CREATE INDEX store.due_runs ON runs (graph, due, due_at) WHERE ${MAY_FALL_DUE};

  CREATE TABLE store.inbox_entries (
    id INTEGER PRIMARY KEY, message_id TEXT, entry TEXT NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX store.message_ids ON inbox_entries (id >> 32, message_id)
    WHERE message_id IS NOT NULL;

  CREATE TABLE store.metadata (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL, value TEXT NOT NULL, digest TEXT NOT NULL
  ) STRICT;
  CREATE INDEX store.metadata_by_digest ON metadata (digest);
`;

/** True of the rows in the index on `updated_at`, which a running run's steps would else rewrite. */
export const AT_REST = "status <> 'running'";

/** Versions, locks, parents and sweeps. A step changes no column that these indexes hold for a running run. */
const RUN_LINKS = `
  ALTER TABLE store.runs ADD version TEXT;
  ALTER TABLE store.runs ADD lock_key TEXT;
  ALTER TABLE store.runs ADD lock_count INTEGER;
  ALTER TABLE store.runs ADD lock_place INTEGER;
  ALTER TABLE store.runs ADD awaits_lock INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD parent TEXT;
  ALTER TABLE store.runs ADD detached INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD owes_follow_up INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD pinned INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD spared INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD joined TEXT;

  CREATE INDEX store.lock_lines ON runs (lock_key, awaits_lock, awaits_turn, lock_place)
    WHERE lock_place IS NOT NULL;
  CREATE INDEX store.runs_by_parent ON runs (parent) WHERE parent IS NOT NULL;
  CREATE INDEX store.ended_runs ON runs (coalesce(queue, graph), queue IS NULL, status, updated_at)
    WHERE ${MAY_BE_SWEPT};
`;

/** A thread of an older file gets the labels of its oldest run. One with no run counts as updated now. */
const THREAD_LIST = `
  ALTER TABLE store.threads ADD updated_at INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.threads ADD has_had_run INTEGER NOT NULL DEFAULT 0;
  CREATE TABLE store.thread_labels (
    thread_key INTEGER NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, digest TEXT NOT NULL,
    updated_at INTEGER NOT NULL, thread_id TEXT NOT NULL, PRIMARY KEY (thread_key, key)
  ) STRICT, WITHOUT ROWID;

  UPDATE threads SET (updated_at, has_had_run) = (
    SELECT coalesce(max(iif(status IN ${HOLDING}, created_at, updated_at)), unixepoch() * 1000),
      count(*) > 0
    FROM runs WHERE thread_key = threads.thread_key
  );
  INSERT INTO thread_labels
  SELECT thread_key, key, value, digest, updated_at, thread_id FROM (
    SELECT thread_key, min(run_key) AS first FROM runs WHERE thread_key IS NOT NULL GROUP BY 1
  ) CROSS JOIN threads USING (thread_key)
  CROSS JOIN metadata ON id BETWEEN (first << 32) AND (first << 32 | 0xffffffff);

  CREATE INDEX store.threads_by_update ON threads (updated_at, thread_id);
  CREATE INDEX store.threads_by_label ON thread_labels (digest, updated_at, thread_id);
`;

const SHARED_DATA = `
  CREATE TABLE store.memories (
    memory_key INTEGER PRIMARY KEY, name TEXT NOT NULL, key TEXT NOT NULL, token TEXT NOT NULL,
    start INTEGER NOT NULL, length INTEGER NOT NULL, revision TEXT, UNIQUE (name, key)
  ) STRICT;
  CREATE TABLE store.memory_entries (id INTEGER PRIMARY KEY, entry TEXT NOT NULL) STRICT;

  CREATE TABLE store.files (hash TEXT NOT NULL UNIQUE, bytes BLOB NOT NULL) STRICT;
  CREATE TABLE store.file_references (
    run_key INTEGER NOT NULL, thread_key INTEGER NOT NULL, hash TEXT NOT NULL,
    PRIMARY KEY (run_key, thread_key, hash)
  ) STRICT, WITHOUT ROWID;
  CREATE INDEX store.references_by_file ON file_references (hash, thread_key);

  CREATE TABLE store.schedules (
    scope TEXT NOT NULL, name TEXT NOT NULL, text TEXT NOT NULL, due_at REAL NOT NULL,
    UNIQUE (scope, name)
  ) STRICT;
  CREATE INDEX store.due_schedules ON schedules (scope, due_at);
`;

/**
 * A lease is `owner`, with its expiry in `due_at` and the sign of life of its process in `sign`.
 * Runs that were running have none, so they are due at once.
 *
 * Older processes know nothing of leases. Each of their writes names one of the renamed columns.
 */
const VERSION_3 = `
  ALTER TABLE store.runs RENAME run_token TO unique_token;
  ALTER TABLE store.threads RENAME log_length TO length;
  ALTER TABLE store.runs ADD fence INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD owner TEXT;
  ALTER TABLE store.runs ADD sign INTEGER;
  ALTER TABLE store.runs ADD recoveries INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE store.runs ADD cancelling INTEGER NOT NULL DEFAULT 0;

  UPDATE runs SET due = 'running', due_at = 0 WHERE status = 'running';
  UPDATE runs SET due = 'ready', due_at = updated_at
    WHERE status = 'queued' AND NOT awaits_turn AND due IS NULL;
  UPDATE runs SET cancelling = 1 WHERE status IN ${HOLDING}
    AND run_key IN (SELECT id >> 32 FROM inbox_entries WHERE message_id = 'cancel');

  CREATE INDEX store.due_on_queue ON runs (queue, due, due_at) WHERE ${MAY_FALL_DUE_ON_QUEUE};
  CREATE INDEX store.runs_by_owner ON runs (owner) WHERE owner IS NOT NULL;
  CREATE INDEX store.runs_by_sign ON runs (sign) WHERE sign IS NOT NULL;
  CREATE INDEX store.runs_by_update ON runs (updated_at) WHERE ${AT_REST};

  ${RUN_LINKS} ${THREAD_LIST} ${SHARED_DATA}
`;

/** What takes a file from each version to the next. A new file is at version 0. */
export const MIGRATIONS = [VERSION_1, VERSION_2, VERSION_3];
export const SCHEMA_VERSION = MIGRATIONS.length;
