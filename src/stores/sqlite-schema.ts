import { HOLDING } from "./sql.js";

/** "RxFb", in the header field that SQLite keeps for telling programs' files apart. */
export const APPLICATION_ID = 0x52784662;
export const SCHEMA_VERSION = 1;

/**
 * An entry's id is `owner's key << 32 | position`. A log is then one range of rowids: it needs no
 * index, and its pages fill up, which those of a table with a two-column key do not.
 */
export const SCHEMA = `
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
  PRAGMA store.user_version = ${SCHEMA_VERSION};
`;
