import type { MemoryId, MemoryLog } from "../durable/store/shared-data.js";
import type { Metadata, Page, RunRecord } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";

/** The members that a record has only if they are not null, and those that it has only if true. */
const TEXTS = ["graph", "owner", "version", "parent", "joined"] as const;
const FLAGS = ["awaitsTurn", "awaitsLock", "cancelling", "detached", "owesFollowUp"] as const;

type Always = "runId" | "token" | "threadId" | "queue" | "status" | "length" | "fence";

/** A run as both databases give it. */
export interface RecordRow
  extends
    Pick<RunRecord, Always | "createdAt" | "updatedAt">,
    Record<(typeof TEXTS)[number], string | null>,
    Record<(typeof FLAGS)[number], boolean | number> {
  /** As JSON. */
  readonly metadata: string | null;
  readonly recoveries: number;
  readonly wakeAt: number | string | null;
  readonly lockKey: string | null;
  readonly lockCount: number | null;
  readonly inboxLength: number;
  readonly seen: number;
  readonly taken: number;
}

export function recordOf(row: RecordRow): RunRecord {
  const { runId, token, threadId, queue, status, length, fence, createdAt, updatedAt } = row;
  const { metadata, recoveries, wakeAt, lockKey, lockCount, inboxLength, seen, taken } = row;
  const record: { -readonly [Name in keyof RunRecord]: RunRecord[Name] } = {
    runId,
    token,
    threadId,
    queue,
    status,
    length,
    fence,
    createdAt,
    updatedAt,
    ...(metadata !== null && { metadata: JSON.parse(metadata) as Metadata }),
    ...(recoveries > 0 && { recoveries }),
    ...(wakeAt !== null && { wakeAt: Number(wakeAt) }),
    ...(lockKey !== null && { lock: { key: lockKey, count: lockCount! } }),
    ...(inboxLength > 0 && { inbox: { length: inboxLength, seen, taken } }),
  };
  for (const name of TEXTS) if (row[name] !== null) record[name] = row[name];
  for (const name of FLAGS) if (row[name]) record[name] = true;
  return record;
}

export type LogOwner = "run" | "thread" | "inbox";

/** A memory as both databases give it. */
export interface MemoryRow extends Pick<MemoryLog, "token" | "length"> {
  readonly revision: string | null;
  /** The position of its first entry. */
  readonly start: number;
  /** As JSON. */
  readonly entries: string;
}

/** A memory's log, provided that none of its entries is lost. */
export function wholeMemory({ name }: MemoryId, row: MemoryRow): MemoryLog {
  const { token, start, length, revision } = row;
  const entries = JSON.parse(row.entries) as string[];
  const lost = length - start - entries.length;
  if (lost > 0) throw damaged("memory", name, `has lost ${lost} of the entries of`);
  return { token, length, entries, ...(revision !== null && { revision }) };
}

/** A run or thread joined to its entries. One that has none still gives a row, for its length. */
export interface LogRow {
  readonly length: number;
  readonly position: number | null;
  readonly entry: string | null;
}

/**
 * The entries from a position on, or at some positions, provided that none of them is lost. With a
 * page, the rows may end once they reach either of its limits, counting bytes in UTF-8.
 */
export function wholeLog(
  owner: LogOwner,
  id: string,
  wanted: number | readonly number[],
  rows: readonly LogRow[],
  page?: Page,
): string[] {
  const entries = rows.map((row) => row.entry).filter((entry) => entry !== null);
  const length = rows[0]?.length ?? 0;
  let written: number;
  if (typeof wanted !== "number") {
    written = wanted.filter((at) => at >= 0 && at < length).length;
  } else if (page && entries.length > 0 && fills(page, entries)) {
    written = rows.at(-1)!.position! + 1 - wanted;
  } else {
    written = Math.min(length - wanted, page?.entries ?? Infinity);
  }
  if (entries.length >= written) return entries;
  throw damaged(owner, id, `has lost ${written - entries.length} of the entries of`);
}

function fills(page: Page, entries: readonly string[]): boolean {
  if (entries.length >= page.entries) return true;
  return entries.reduce((bytes, entry) => bytes + Buffer.byteLength(entry), 0) >= page.bytes;
}

export function damaged(owner: LogOwner | "memory", id: string, fault: string): GraphError {
  return new GraphError(
    "DAMAGED_JOURNAL",
    `The store ${fault} ${owner === "inbox" ? "the inbox of run" : owner} ${quote(id)}. ` +
      `Restore it from a backup, or delete the ${owner === "inbox" ? "run" : owner}.`,
  );
}
