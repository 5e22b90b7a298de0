import type { GraphError } from "../../shared/graph-error.js";
import { JournalWriter } from "../journal/journal-writer.js";
import type { StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { commitFailure } from "./commit-end.js";
import { startingPoint } from "./opening.js";

/** Fails or cancels a run from its journal alone. Does nothing if that has grown since it was read. */
export async function endInPlace(host: Host, run: StoredRun, error: GraphError): Promise<void> {
  const { record, index } = run;
  const journal = new JournalWriter(host.repository, record, record.length);
  const start = await startingPoint(host.repository, record, index).catch(async (refusal) => {
    // The thread has moved on if another process has just ended the run.
    if ((await host.repository.reread(record)).length === record.length) throw refusal;
  });
  if (!start) return;
  const opening = { ...start, run: record, index };
  await commitFailure({ host, opening, journal, hasBegun: index.hasBegun }, { error }, run).catch(
    (refusal: GraphError) => {
      if (!["CONFLICT", "ABORTED"].includes(refusal.code)) throw refusal;
    },
  );
}
