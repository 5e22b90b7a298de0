import { concatMap, defer, repeat, takeWhile, type Observable } from "rxjs";
import type { Values } from "../../shared/plain.js";
import type { Entry } from "../format/entries.js";
import { WritePatches } from "../format/write-patches.js";
import { JournalIndex } from "../journal/journal-index.js";
import { checkAgreement, type RunRepository } from "../journal/run-repository.js";
import { isAtRest } from "../journal/standing.js";
import type { RunRecord } from "../store/store.js";
import { EventProjector, type StoredEvent } from "./event-projector.js";

/** An entry of a journal that is being followed. */
interface Told {
  readonly entry: Entry;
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
  /** The state that the run began from, as far as that is known yet. */
  readonly base: Values;
  readonly index: JournalIndex;
}

/** Reads a run's journal piece by piece. A call that the store has failed can be repeated. */
export function journalReader(repository: RunRepository, runId: string): () => Promise<Reading> {
  const index = new JournalIndex();
  const patches = new WritePatches();
  let known: RunRecord | undefined;
  let base: Values | undefined;
  let untold: Entry[] = [];

  return async () => {
    const length = known?.length ?? 0;
    const record = await (known ? repository.reread(known) : repository.record(runId));
    const added = record.length > length ? await repository.entries(record, length, patches) : [];
    for (const entry of added) index.add(entry);
    checkAgreement(record, index, added.at(-1));
    [known, untold] = [record, untold.concat(added)];
    if (index.hasBegun || index.isKept) base ??= await repository.baseOf({ record, index });
    const entries = untold.splice(0);
    return { record, entries, from: record.length - entries.length, base: base ?? {}, index };
  };
}

/** A run's journal: the past, then what any process adds, until the run is at rest. */
export const follow$ = (
  repository: RunRepository,
  runId: string,
  pollInterval: number,
): Observable<Told> =>
  defer(() => {
    const projector = new EventProjector(runId, {});
    let hasBase = false;
    return defer(journalReader(repository, runId)).pipe(
      repeat({ delay: () => repository.feed.poll$(pollInterval) }),
      takeWhile(({ record }) => !isAtRest(record), true),
      concatMap(({ entries, base, index }) => {
        if (!hasBase) projector.state = base;
        hasBase = index.hasBegun || index.isKept;
        return entries.map((entry) => ({ entry, events: projector.eventsOf(entry), base, index }));
      }),
    );
  });
