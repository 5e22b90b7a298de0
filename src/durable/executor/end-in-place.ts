import type { GraphError } from "../../shared/graph-error.js";
import { encode } from "../format/codec.js";
import { plainEnd } from "../format/stored-error.js";
import { isCompensable } from "../journal/compensable.js";
import { JournalWriter } from "../journal/journal-writer.js";
import type { Host } from "../read/host.js";
import type { RunRecord } from "../store/store.js";
import { commitFailure } from "./commit-end.js";
import { startingPoint } from "./prepare.js";
import { mayRead } from "./worker-lost.js";

/** After these errors the journal is sound, so the thread can keep what the run wrote. */
const KEEPS_WRITES: readonly GraphError["code"][] = ["ABORTED", "WORKER_LOST"];

/** Fails or cancels a run without executing it. False if it has changed since the record was read. */
export async function endInPlace(
  host: Host,
  record: RunRecord,
  error: GraphError,
): Promise<boolean> {
  // An owner waits out an outage, or the run would stand still for the rest of its lease.
  const isOwner = record.owner === host.lease.owner;
  const patience = isOwner ? host.patience : undefined;
  const repository = isOwner ? host.patient : host.repository;
  const journal = new JournalWriter(host.repository, record, { patience });
  try {
    const mayKeep =
      record.threadId !== null && KEEPS_WRITES.includes(error.code) && mayRead(record);
    const run = mayKeep ? await repository.read(record).catch(unlessDamaged) : undefined;
    if (run?.index.header.keepPartial) {
      const { index } = run;
      const prepared = { ...(await startingPoint(host, record, index)), run: record, index };
      const parts = { host, prepared, journal, hasBegun: index.hasBegun };
      await commitFailure(parts, { type: "failed", error }, run);
    } else {
      const status = error.code === "ABORTED" ? "cancelled" : "failed";
      // Nothing is undone here, so `retain` must leave the run for a resume to do that.
      const pinned = await isCompensable(repository.store, record);
      await journal.append([encode(plainEnd(status, error))], { status, pinned });
    }
    return true;
  } catch (refusal) {
    const latest = await repository.reread(record);
    if (latest.length === journal.length && latest.fence === record.fence) throw refusal;
    return false;
  }
}

/** A damaged run must still be able to free its thread. */
function unlessDamaged(error: GraphError): undefined {
  if (error.code !== "DAMAGED_JOURNAL") throw error;
}
