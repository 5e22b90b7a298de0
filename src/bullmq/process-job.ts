import type { Job } from "bullmq";
import type { Verdict } from "../durable/workers.js";
import type { Jobs } from "./jobs.js";
import { loadBullmq, type JobData } from "./redis.js";

const POSTPONEMENT = 1000;

interface Parts {
  readonly jobs: Jobs;
  /** Takes a run as far as it goes. Never rejects. */
  readonly take: (runId: string) => Promise<Verdict>;
  readonly report: (cause: unknown) => void;
}

/** What a worker does with each job that BullMQ hands it. */
export async function processJob(parts: Parts, job: Job<JobData>, token?: string): Promise<void> {
  const verdict = await verdictOn(parts, job).catch((error: unknown) => {
    parts.report(error);
    return "postpone" as const;
  });
  if (verdict === "finished") return;
  try {
    if (verdict === "hand-on") await job.moveToWait(token);
    else await job.moveToDelayed(Date.now() + POSTPONEMENT, token);
    // Were it completed, BullMQ would start the successor of the job that has taken its place.
    if (verdict === "superseded") await job.remove();
  } catch (error) {
    // A job that cannot be moved has lost its lock, and BullMQ takes it back as stalled.
    parts.report(error);
  }
  // BullMQ's sign that the job has been moved, and is neither completed nor failed.
  throw new (await loadBullmq()).DelayedError();
}

/**
 * Two jobs that both took a run up would take it from each other. So a timer's job, or one whose
 * deduplication key Redis has lost, only makes sure that the run has its ordinary job.
 */
async function verdictOn(
  { jobs, take }: Parts,
  { id, name, data: { runId } }: Job<JobData>,
): Promise<Verdict | "superseded"> {
  if (runId === undefined) return "finished";
  const isTimer = name === "timer";
  if (!isTimer && (await jobs.holderOf(runId)) === id) return take(runId);
  await jobs.add([{ runId }]);
  return isTimer ? "finished" : "superseded";
}
