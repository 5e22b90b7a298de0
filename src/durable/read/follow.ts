import { concatMap, defer, merge, of, repeat, takeWhile, tap, type Observable } from "rxjs";
import type { Values } from "../../shared/plain.js";
import type { Entry } from "../format/entries.js";
import { WritePatches } from "../format/write-patches.js";
import { JournalIndex } from "../journal/journal-index.js";
import { checkAgreement, yieldToEventLoop, type RunRepository } from "../journal/run-repository.js";
import { isAtRest } from "../lifecycle/decide.js";
import type { RunRecord } from "../store/store.js";
import { EventProjector, type StoredEvent } from "./event-projector.js";

/** An entry of a journal that is being followed. */
interface FollowedEntry {
  readonly entry: Entry;
  readonly position: number;
  readonly events: readonly StoredEvent[];
  /** The state that the run began from, as far as that is known yet. */
  readonly base: Values;
  readonly index: JournalIndex;
}

/** What one look at a run has found. */
export interface Reading {
  readonly record: RunRecord;
  /** The entries that are new since the last look, the first of which is at the position `from`. */
  readonly entries: readonly Entry[];
  readonly from: number;
  /** Whether they reach the record's length. If not, the next look gives the next page. */
  readonly isLast: boolean;
  /** The state that the run began from, as far as that is known yet. */
  readonly base: Values;
  readonly index: JournalIndex;
}

/** Reads a run's journal page by page. A call that the store has failed can be repeated. */
export function journalReader(repository: RunRepository, runId: string): () => Promise<Reading> {
  const index = new JournalIndex();
  const patches = new WritePatches();
  let known: RunRecord | undefined;
  let length = 0;
  let base: Values | undefined;
  /** Entries that have been read and not returned, since the store failed later in that call. */
  let pending: Entry[] = [];

  return async () => {
    if (known && length < known.length) await yieldToEventLoop();
    const record = await (known ? repository.reread(known) : repository.record(runId));
    const added = record.length > length ? await repository.page(record, length, patches) : [];
    for (const entry of added) index.add(entry);
    known = record;
    length += added.length;
    pending = pending.concat(added);
    const isLast = length === record.length;
    if (isLast) checkAgreement(record, index, added.at(-1));
    if (index.hasBegun || index.isKept) base ??= await repository.baseOf({ record, index });
    const entries = pending.splice(0);
    return { record, entries, from: length - entries.length, isLast, base: base ?? {}, index };
  };
}

/**
 * A run's journal: the past, then what any process adds, until the run is at rest. For a
 * turn that joins another run, it goes on with that run's.
 */
export const follow$ = (
  repository: RunRepository,
  runId: string,
  pollInterval: number,
  /** Is given each reading of the store before its entries are emitted. */
  prepare?: (reading: Reading) => Promise<void>,
): Observable<FollowedEntry> =>
  defer(() => {
    const projector = new EventProjector(runId, {});
    let hasBase = false;
    let hasMore = false;
    const { feed } = repository;
    const nextLook$ = () =>
      hasMore ? of(true) : merge(feed.poll$(pollInterval), feed.wakeUpsOf$(runId));
    const read = journalReader(repository, runId);
    const look = async () => {
      const reading = await read();
      await prepare?.(reading);
      return reading;
    };
    return defer(look).pipe(
      tap(({ isLast }) => (hasMore = !isLast)),
      repeat({ delay: nextLook$ }),
      takeWhile(({ record, isLast }) => !isLast || !isAtRest(record), true),
      concatMap(({ record, entries, from, base, index }) => {
        if (record.joined !== undefined)
          return follow$(repository, record.joined, pollInterval, prepare);
        if (!hasBase) projector.state = base;
        hasBase = index.hasBegun || index.isKept;
        return entries.map((entry, at) => {
          const events = projector.eventsOf(entry);
          return { entry, position: from + at, events, base, index };
        });
      }),
    );
  });
