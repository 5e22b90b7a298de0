// A file's bytes are stored once. Each journal or log that names it has a reference, in which
// `run_key` is 0 for a log, and `thread_key` is 0 for a run on no thread.
import type { FileOwner, StoredFile } from "../../durable/store/shared-data.js";
import type { Connection } from "./connection.js";
import { anyText, bytesOf, type Bytes } from "./text.js";

/** A run's journal, or with the `runKey` 0 a thread's log. */
interface Referrer {
  readonly runKey: number;
  readonly threadKey: number | null;
}

const selectFile = (referrer: string) => `
  SELECT ${bytesOf("bytes")} AS bytes FROM files
  WHERE hash = ?1 AND EXISTS (SELECT 1 FROM file_references WHERE hash = ?1 AND ${referrer})`;

const OF_THREAD = selectFile("thread_key = (SELECT thread_key FROM threads WHERE thread_id = ?2)");
const OF_RUN = selectFile(
  "thread_key = 0 AND run_key = (SELECT run_key FROM runs WHERE run_id = ?2)",
);

const DELETE_UNUSED = `
  DELETE FROM files WHERE hash = ?1 AND NOT EXISTS (SELECT 1 FROM file_references WHERE hash = ?1)`;

export function readFile(db: Connection, owner: FileOwner, hash: string): Uint8Array | undefined {
  const [row] =
    "threadId" in owner
      ? db.all<{ bytes: Bytes }>(OF_THREAD, hash, owner.threadId)
      : db.all<{ bytes: Bytes }>(OF_RUN, hash, owner.runId);
  return row && new Uint8Array(row.bytes);
}

export function addFiles(db: Connection, to: Referrer, files: readonly StoredFile[] = []): void {
  for (const { hash, bytes } of files) {
    const refer = "INSERT OR IGNORE INTO file_references VALUES (?, ?, ?)";
    db.run(refer, to.runKey, to.threadKey ?? 0, hash);
    if (db.all("SELECT 1 FROM files WHERE hash = ?", hash).length > 0) continue;
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    db.run("INSERT INTO files VALUES (?, coalesce(?, x''))", hash, buffer);
  }
}

export function releaseFiles(db: Connection, { runKey, threadKey }: Referrer): void {
  const released = db.all<{ hash: Bytes }>(
    `DELETE FROM file_references WHERE run_key = ? AND thread_key = ?
     RETURNING ${bytesOf("hash")} AS hash`,
    ...[runKey, threadKey ?? 0],
  );
  for (const { hash } of released) db.run(DELETE_UNUSED, anyText(hash));
}
