import type { Queue } from "bullmq";
import { v4 as uuid, v5 as uuidOf } from "uuid";
import type { JobData } from "./redis.js";

/** Asks for a worker to look at a run. */
export interface JobRequest {
  readonly runId: string;
  /** Not before this time, in epoch milliseconds. */
  readonly at?: number | undefined;
}

type NewJob = ReturnType<typeof jobFor>;

/**
 * A run has one ordinary job at a time, and one job for each of its timers, by a deduplication key
 * for each. A job id could not do that: it takes no colon, and a resume would be dropped as a
 * duplicate while the job that paused the run is still active.
 */
function jobFor({ runId, at = 0 }: JobRequest) {
  const timestamp = Date.now();
  const isTimer = at > timestamp;
  // Hashed, since a key made of the plain id could well be the id of another run.
  const id = isTimer ? `timer-${uuidOf(`${at} ${runId}`, uuidOf.URL)}` : runId;
  return {
    name: isTimer ? "timer" : "run",
    data: { runId },
    opts: {
      ...(isTimer && { timestamp, delay: Math.ceil(at - timestamp) }),
      jobId: uuid(),
      deduplication: { id, keepLastIfActive: true },
      removeOnComplete: true,
      removeOnFail: true,
    },
  };
}

/**
 * Adds each job unless its like is on its way to a worker. BullMQ drops an add even for the remains
 * of a job that Redis has partly lost, so this clears those away, and gives the requests to repeat.
 */
export async function tryToAdd(
  queue: Queue<JobData>,
  requests: readonly JobRequest[],
  waiting?: ReadonlySet<string>,
): Promise<JobRequest[]> {
  async function isIntact(jobId: string): Promise<boolean> {
    const [job, state] = await Promise.all([
      queue.getJob(jobId),
      waiting?.has(jobId) ? "waiting" : queue.getJobState(jobId),
    ]);
    return job?.data.runId !== undefined && state !== "unknown";
  }

  async function isDroppedInVain({ opts }: NewJob, holderId: string): Promise<boolean> {
    if (holderId === opts.jobId || (await isIntact(holderId))) return false;
    // Only if that job still holds the key: another caller may have replaced it by now.
    await queue.getBackend().removeDeduplicationKey(opts.deduplication.id, holderId);
    await queue.remove(holderId);
    return true;
  }

  const jobs = requests.map(jobFor);
  // For a job that it drops, BullMQ gives the id of the one that holds the key.
  const holders = await queue.addBulk(jobs);
  const inVain = await Promise.all(jobs.map((job, i) => isDroppedInVain(job, holders[i]!.id!)));
  return requests.filter((_, i) => inVain[i]);
}
