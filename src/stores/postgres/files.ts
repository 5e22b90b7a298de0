// A file's bytes are stored once. Each journal or log that names it has a reference, in which
// `run_key` is 0 for a log, and `thread_key` is 0 for a run on no thread.
import type { FileOwner, StoredFile } from "../../durable/store/shared-data.js";
import { literal } from "./script.js";

/** The files of a write: their bytes as one binary argument, and where each lies in that. */
export interface PackedFiles {
  readonly bytes: Buffer;
  readonly places: readonly { hash: string; start: number; size: number }[];
}

export function packFiles(files: readonly StoredFile[]): PackedFiles | undefined {
  if (files.length === 0) return undefined;
  const byHash = new Map(files.map(({ hash, bytes }) => [hash, bytes]));
  let end = 1;
  const places = [...byHash].map(([hash, { byteLength: size }]) => {
    const start = end;
    end += size;
    return { hash, start, size };
  });
  return { bytes: Buffer.concat([...byHash.values()]), places };
}

export const hashesOf = (files: readonly StoredFile[] = []): string[] | undefined =>
  files.length > 0 ? files.map(({ hash }) => hash) : undefined;

/** The arguments `_hashes`, `_places` and `_bytes` of a procedure. */
export function fileArguments(files: readonly StoredFile[] = []) {
  const packed = packFiles(files);
  return [hashesOf(files), JSON.stringify(packed?.places), packed?.bytes];
}

const keyOfThread = (id: string) =>
  `(SELECT thread_key FROM rxfabric_threads WHERE thread_id = ${id})`;

/** `settleFiles` must follow. */
export const addReferences = (runKey: string, threadId: string, hashes: string): string => `
  IF ${hashes} IS NOT NULL THEN
    INSERT INTO rxfabric_file_references
    SELECT ${runKey}, coalesce(${keyOfThread(threadId)}, 0), unnest(${hashes}) ON CONFLICT DO NOTHING;
  END IF;`;

/** Adds their hashes to `released`. `settleFiles` must follow. */
export const dropReferences = (condition: string): string => `
  WITH dropped AS (DELETE FROM rxfabric_file_references WHERE ${condition} RETURNING hash)
  SELECT released || array_agg(hash) INTO released FROM dropped;`;

/**
 * Stores the bytes of the files that have gained a reference, and deletes those of the `released`
 * that have none left. Each is decided under the lock of its row, which an upsert takes even if it
 * updates nothing.
 */
export const settleFiles = (places = "NULL::json", bytes = "NULL::bytea"): string => `
  IF ${places} IS NOT NULL OR released IS NOT NULL THEN
    DECLARE
      file record;
      is_stored boolean;
    BEGIN
      FOR file IN
        SELECT hash, max(start) AS start, max(size) AS size FROM (
          SELECT * FROM json_to_recordset(${places}) AS (hash text, start integer, size integer)
          UNION ALL SELECT unnest(released), NULL, NULL
        ) files GROUP BY hash ORDER BY hash COLLATE "C"
      LOOP
        PERFORM FROM rxfabric_files WHERE hash = file.hash FOR UPDATE;
        is_stored := FOUND;
        IF NOT EXISTS (SELECT FROM rxfabric_file_references WHERE hash = file.hash) THEN
          DELETE FROM rxfabric_files WHERE hash = file.hash AND is_stored;
        ELSIF NOT is_stored AND file.start IS NOT NULL THEN
          INSERT INTO rxfabric_files VALUES (file.hash, substring(${bytes}, file.start, file.size))
          ON CONFLICT (hash) DO UPDATE SET hash = file.hash WHERE false;
        END IF;
      END LOOP;
    END;
  END IF;`;

/** As text, since a borrowed pool may parse `bytea` in its own way. */
export function selectFile(owner: FileOwner, hash: string): string {
  const referrer =
    "threadId" in owner
      ? `thread_key = ${keyOfThread(literal(owner.threadId))}`
      : `thread_key = 0
         AND run_key = (SELECT run_key FROM rxfabric_runs WHERE run_id = ${literal(owner.runId)})`;
  return `
    SELECT encode(bytes, 'base64') AS base64 FROM rxfabric_files WHERE hash = ${literal(hash)}
    AND EXISTS (SELECT FROM rxfabric_file_references WHERE hash = ${literal(hash)} AND ${referrer})`;
}
