import { concatMap, defer, repeat, takeWhile, type Observable } from "rxjs";
import type { Values } from "../../shared/plain.js";
import type { RunRepository } from "../journal/run-repository.js";
import type { Entry } from "../format/entries.js";
import { JournalIndex } from "../journal/journal-index.js";
import type { RunStatus } from "../store/store.js";
import { EventProjector, type StoredEvent } from "./event-projector.js";

export const isAtRest = (status: RunStatus): boolean => status !== "queued" && status !== "running";

/** An entry of a journal that is being followed. */
interface Told {
  readonly entry: Entry;
  readonly events: readonly StoredEvent[];
  /** The state that the run began from, as far as that is known yet. */
  readonly base: Values;
}

/** A run's journal: the past, then what any process adds, until the run is at rest. */
export const follow$ = (
  repository: RunRepository,
  runId: string,
  pollInterval: number,
): Observable<Told> =>
  defer(() => {
    const ledger = new JournalIndex();
    const narrator = new EventProjector(runId, {});
    let base: Values | undefined;

    const poll = async () => {
      const record = await repository.record(runId);
      const from = ledger.entries.length;
      const entries = record.length > from ? await repository.entries(record, from) : [];
      for (const entry of entries) ledger.add(entry);
      if (ledger.hasBegun && !base)
        narrator.state = base = await repository.baseOf({ record, ledger });
      const told = entries.map((entry) => ({
        entry,
        events: narrator.eventsOf(entry),
        base: base ?? {},
      }));
      return { told, isLast: isAtRest(record.status) };
    };

    return defer(poll).pipe(
      repeat({ delay: pollInterval }),
      takeWhile(({ isLast }) => !isLast, true),
      concatMap(({ told }) => told),
    );
  });
