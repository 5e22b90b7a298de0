// A memory's entries have the positions from its `start` up to its `length`.
// Whatever changes its revision holds the stripe of its digest, since there may be no row to lock.
import type { MemoryId, MemoryWrite } from "../../durable/store/shared-data.js";
import { lock, lockStripes, stripe, type Definition } from "./plpgsql.js";
import { literal } from "./script.js";
import { digestOf } from "../sql.js";

export const memoryDigest = ({ name, key }: MemoryId): string => digestOf([name, key]);

/** In the order of their digests, in which their rows are to be locked. */
export const memoryRows = (writes: readonly MemoryWrite[]): object[] =>
  writes
    .map(({ name, key, entry, revision }) => ({
      digest: memoryDigest({ name, key }),
      name,
      key,
      entry,
      expected: revision?.expect,
      next_revision: revision?.next,
    }))
    .sort((a, b) => Number(a.digest > b.digest) - Number(a.digest < b.digest));

/** In all of these, `rows` is the JSON of `memoryRows`. */
const additions = (rows: string) => `json_to_recordset(${rows}) AS additions (
  digest text, name text, key text, entry text, expected text, next_revision text
)`;

/** The digests whose stripes a write must hold. */
export const revisedMemories = (rows: string): string =>
  `ARRAY(SELECT digest FROM ${additions(rows)} WHERE next_revision IS NOT NULL)`;

export const memoryHasChanged = (rows: string): string => `EXISTS (
  SELECT FROM ${additions(rows)} WHERE next_revision IS NOT NULL AND expected IS DISTINCT FROM (
    SELECT revision FROM rxfabric_memories WHERE digest = additions.digest
  )
)`;

export const addToMemories = (rows: string): string => `
  DECLARE
    addition record;
  BEGIN
    FOR addition IN SELECT * FROM ${additions(rows)} LOOP
      WITH memory AS (
        INSERT INTO rxfabric_memories AS old
        VALUES (
          addition.digest, addition.name, addition.key, gen_random_uuid(), 0, 1, addition.next_revision
        )
        ON CONFLICT (digest) DO UPDATE
        SET length = old.length + 1, revision = coalesce(excluded.revision, old.revision)
        RETURNING token, length
      )
      INSERT INTO rxfabric_memory_entries SELECT token, length - 1, addition.entry FROM memory;
    END LOOP;
  END;`;

export const MEMORY_PROCEDURES = {
  add_to_memory: {
    parameters: "_rows json",
    body: `
      ${lockStripes(revisedMemories("_rows"))}
      IF ${memoryHasChanged("_rows")} THEN
        outcome := 'memory-changed';
      ELSE
        ${addToMemories("_rows")}
      END IF;`,
  },

  fold_memory: {
    parameters: "_digest text, _token text, _start bigint, _entry text",
    variables: "memory record;",
    body: `
      SELECT * INTO memory FROM rxfabric_memories WHERE digest = _digest FOR UPDATE;
      IF memory.token::text = _token AND memory.start < _start AND memory.length > _start THEN
        UPDATE rxfabric_memories SET start = _start WHERE digest = _digest;
        DELETE FROM rxfabric_memory_entries
        WHERE token = memory.token AND position BETWEEN memory.start AND _start;
        INSERT INTO rxfabric_memory_entries VALUES (memory.token, _start, _entry);
      END IF;`,
  },

  delete_memory: {
    parameters: "_digest text",
    variables: "doomed uuid;",
    body: `
      ${lock(stripe("_digest"))}
      DELETE FROM rxfabric_memories WHERE digest = _digest RETURNING token INTO doomed;
      IF NOT FOUND THEN outcome := 'unknown'; END IF;
      DELETE FROM rxfabric_memory_entries WHERE token = doomed;`,
  },
} satisfies Record<string, Definition>;

/** It begins at `start`, so as not to walk over what folds have deleted and no vacuum has removed. */
export const selectMemory = (memory: MemoryId): string => `
  SELECT token::text, revision, start::float8, length::float8, (
    SELECT coalesce(json_agg(entry ORDER BY position), '[]')::text FROM rxfabric_memory_entries
    WHERE token = memory.token AND position >= memory.start
  ) AS entries
  FROM rxfabric_memories memory WHERE digest = ${literal(memoryDigest(memory))}`;
