import type { ParkedAttempt, Parking, StepView, Wait } from "../../engine/index.js";
import { defined, type ParkEntry } from "../format/entries.js";
import type { JournalIndex } from "../journal/journal-index.js";
import { recheckOf } from "../journal/step-record.js";
import type { Committer } from "./committer.js";
import type { ParkedAttempts } from "./parked-attempts.js";
import { ownerAt } from "./record-step.js";

/**
 * A parked step may be racing its waits against work of its own. If its process dies, nothing would
 * ever wake it, so it starts over once after this many milliseconds.
 */
const RECHECK_AFTER = 300_000;

interface Parts {
  readonly runId: string;
  readonly committer: Committer;
  readonly attempts: ParkedAttempts;
  /** Claims the run again after it has paused, for attempts that have gone on. */
  readonly goOn: Parking["goOn"];
}

/** Text that changes when a step starts over. One that is not parked waits for a graph that it calls, and starts over with each resume. */
export function markIn(index: JournalIndex, { id }: StepView): string {
  const record = index.recordOf(id);
  return record?.isParked ? `park ${record.parks}` : `end ${index.ends.length}`;
}

/** Stores which steps of a durable run are parked, and keeps in touch with their attempts. */
export class ParkRecorder implements Parking {
  constructor(private readonly parts: Parts) {}

  park(step: StepView, waits: readonly Wait[], rival: string | undefined): readonly Wait[] {
    const { committer } = this.parts;
    const record = committer.index.recordOf(step.id)!;
    const awaited = new Set(waits.map(({ id }) => id));
    const withdrawn = [...record.open].filter((id) => !awaited.has(id));
    const isInDoubt = rival !== undefined && rival !== record.recheckedAfter;
    const recheck = isInDoubt ? { after: rival, until: Date.now() + RECHECK_AFTER } : undefined;
    const entry = defined<ParkEntry>({
      type: "park",
      step: step.id,
      withdrawn: withdrawn.length > 0 ? withdrawn : undefined,
      recheck,
    });
    void committer.commit(entry, () => ownerAt(step, "The pause of", []));
    return [...waits, ...recheckOf(entry)];
  }

  unpark(step: StepView): void {
    const entry = { type: "unpark", step: step.id } as const;
    void this.parts.committer.commit(entry, () => ownerAt(step, "The pause of", []));
  }

  markOf(step: StepView, isPausing = false): string {
    const { index } = this.parts.committer;
    return isPausing ? `end ${index.ends.length + 1}` : markIn(index, step);
  }

  watch(attempt: ParkedAttempt): void {
    this.parts.attempts.watch(this.parts.runId, attempt);
  }

  drop(step: StepView): void {
    this.parts.attempts.dropStep(this.parts.runId, step.id);
  }

  goOn(attempts: readonly ParkedAttempt[]): void {
    this.parts.goOn(attempts);
  }
}
