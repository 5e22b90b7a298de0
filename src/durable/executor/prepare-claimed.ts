import { cancelledByOwner, cancelledForGood } from "../errors.js";
import { isCompensable } from "../journal/compensable.js";
import { JournalWriter } from "../journal/journal-writer.js";
import { decide } from "../lifecycle/decide.js";
import { checkBreakpoints } from "../options.js";
import { checkOwn } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import { hostFor } from "../read/versions.js";
import type { RunRecord } from "../store/store.js";
import { prepareStored, type Preparation } from "./prepare.js";
import { workerLost } from "./worker-lost.js";

/** Reads a run that has just been claimed. If it is to end without being executed, throws the error to end it with. */
export async function prepareClaimed(host: Host, record: RunRecord): Promise<Preparation> {
  // `isCompensable` costs a read, and matters only to a run that is cancelled or has lost too many owners.
  const mayEnd = !decide(record, { type: "claimed" })[1].includes("execute");
  const [, [effect]] = decide(record, {
    type: "claimed",
    isCompensable: mayEnd && (await isCompensable(host.patient.store, record)),
  });
  if (effect === "end-cancelled") throw cancelledForGood(record.runId);
  checkOwn(record, host);
  if (effect === "end-lost") throw await workerLost(host, record);
  const run = await host.patient.read(record);
  const { header, hasBegun } = run.index;
  if (!hasBegun) checkBreakpoints((await hostFor(host, run)).plan, header.options?.pauseBefore);
  const lost = effect === "undo-lost" ? await workerLost(host, record) : undefined;
  // It was being undone already, so its compensations are what kills the process.
  if (lost && run.index.haltedAt !== undefined) throw lost;
  const isCancelled = effect === "undo-cancelled";
  const stop = isCancelled ? cancelledByOwner(record.runId, header.keepPartial) : lost;
  try {
    const preparation = await prepareStored(
      { repository: host.patient, patient: host.patient },
      run,
    );
    return stop ? { ...preparation, prepared: { ...preparation.prepared, stop } } : preparation;
  } catch (error) {
    // If the run has ended elsewhere meanwhile, say that, and not that its thread has moved on.
    await new JournalWriter(host.repository, record).verify(host.patient);
    throw error;
  }
}
