import { damaged, type LogOwner } from "../rows.js";

/** libsql aborts the process on text that is not UTF-8, so no query selects text: only its bytes. */
export const bytesOf = (sql: string): string => `CAST(${sql} AS BLOB)`;

export type Bytes = ArrayBuffer | Uint8Array;

const strict = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const lenient = new TextDecoder("utf-8", { ignoreBOM: true });

export function soundText(owner: LogOwner | "memory", id: string, bytes: Bytes): string {
  try {
    return strict.decode(bytes);
  } catch {
    throw damaged(owner, id, "has bytes that are not UTF-8 in");
  }
}

/** Shows damage as U+FFFD, where it must not stop a list or a deletion. */
export const anyText = (bytes: Bytes): string => lenient.decode(bytes);
