import { v5 as uuidOf } from "uuid";
import { decide, type RunRecord } from "../durable/workers.js";

/** Asks for a worker to look at a run: now, or at a time in epoch milliseconds. */
export interface Hint {
  readonly record: RunRecord;
  readonly at?: number | undefined;
}

export function hintsFor(record: RunRecord): Hint[] {
  const [, effects] = decide(record, { type: "touched" });
  if (effects.includes("wake")) return [{ record }];
  return effects.includes("set-timer") ? [{ record, at: record.wakeAt }] : [];
}

/**
 * A job's id is made of the reason to look, so BullMQ drops a repeat. Any later reason has another
 * id, and so is not held up by the job of an execution that is still under way, or has died.
 */
export function jobFor({ record, at }: Hint) {
  const { runId, token, length, fence } = record;
  const timestamp = Date.now();
  const isTimer = at !== undefined && at > timestamp;
  const reason = isTimer ? `at ${at}` : `after ${length} ${fence}`;
  return {
    name: isTimer ? "timer" : "run",
    data: { runId, ...(isTimer && { at }) },
    opts: {
      ...(isTimer && { timestamp, delay: Math.ceil(at - timestamp) }),
      jobId: uuidOf(`${token} ${reason}`, uuidOf.URL),
      removeOnComplete: true,
      removeOnFail: true,
    },
  };
}
