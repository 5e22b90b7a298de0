import type { Values } from "../../shared/plain.js";
import type { JournalIndex } from "../journal/journal-index.js";
import { errorOf, stateAfter } from "../journal/run-repository.js";
import { hasEnded } from "../lifecycle/decide.js";
import type { Reading } from "../read/follow.js";
import type { Host } from "../read/host.js";
import { ownState } from "../read/look-back.js";
import { hostFinder } from "../read/versions.js";
import { finalState } from "../replay/stored-values.js";
import type { PendingInputs } from "./pending.js";
import { inactive, type RunProgress } from "./run-progress.js";

/** What a run's progress needs of the store, beside the journal. What is absent is as before. */
export interface StoredFacts {
  /** The run that has taken this one's input. */
  readonly joined?: string;
  /** With the version of the graph that the run is on. */
  readonly host?: Host;
  /** The state of a run that has not begun. */
  readonly initial?: Values;
  /** The result, once the store has it. */
  readonly final?: RunProgress;
  readonly hasReadPending?: boolean;
}

/** Gives the function that fetches a reading's facts. `shown` is as much of the journal as is shown. */
export function factsReader(latest: Host, pending: PendingInputs, shown: JournalIndex) {
  const findHost = hostFinder(latest);

  return async (reading: Reading): Promise<StoredFacts> => {
    const { record, base, entries, from, isLast } = reading;
    const { runId, status, joined } = record;
    if (joined !== undefined) return { joined };
    const host = await findHost(reading);
    const { shape } = host.plan;
    // Only the end of a journal tells whether it needs a replay at all.
    const looksAhead = from === 0 && !isLast && hasEnded(record);
    if (!isLast && !looksAhead) return { host };
    const { index } = looksAhead ? await host.repository.read(record) : reading;
    const hasReadPending = await pending.read(record, shown);

    if (status === "done" || index.isFinal) {
      const state = finalState(shape, stateAfter(base, index.ends));
      const error = errorOf(index.ends.at(-1)!, runId, state);
      return { host, hasReadPending, final: inactive(runId, status, state, error) };
    }
    if (index.hasBegun || entries.length === 0) return { host, hasReadPending };
    return { host, hasReadPending, initial: ownState(shape, await startingState(host, reading)) };
  };
}

async function startingState({ repository }: Host, { record, index }: Reading): Promise<Values> {
  if (record.threadId === null || index.header.from) return repository.baseOf({ record, index });
  return (await repository.threads.latest(record.threadId)).state;
}
