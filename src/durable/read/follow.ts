import { concatMap, defer, repeat, takeWhile, type Observable } from "rxjs";
import type { Values } from "../../shared/plain.js";
import type { Entry } from "../format/entries.js";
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

/** A run's journal: the past, then what any process adds, until the run is at rest. */
export const follow$ = (
  repository: RunRepository,
  runId: string,
  pollInterval: number,
): Observable<Told> =>
  defer(() => {
    const index = new JournalIndex();
    const projector = new EventProjector(runId, {});
    let known: RunRecord | undefined;
    let base: Values | undefined;

    const poll = async () => {
      const from = known?.length ?? 0;
      const record = (known = await (known ? repository.reread(known) : repository.record(runId)));
      const entries = record.length > from ? await repository.entries(record, from) : [];
      for (const entry of entries) index.add(entry);
      checkAgreement(record, index, entries.at(-1));
      if (!base && (index.hasBegun || index.isKept)) {
        projector.state = base = await repository.baseOf({ record, index });
      }
      const told = entries.map((entry) => ({
        entry,
        events: projector.eventsOf(entry),
        base: base ?? {},
        index,
      }));
      return { told, isLast: isAtRest(record) };
    };

    return defer(poll).pipe(
      repeat({ delay: pollInterval }),
      takeWhile(({ isLast }) => !isLast, true),
      concatMap(({ told }) => told),
    );
  });
