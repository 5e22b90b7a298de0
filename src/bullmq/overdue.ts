import type { RunRecord, Store } from "../durable/workers.js";
import { jobFor } from "./hints.js";
import type { Jobs } from "./jobs.js";

/** Redis searches its whole line for a job, so it is asked only about those that have waited longest. */
const MOST_ASKED = 20;
const MOST_RESTORED = 1000;

interface Parts {
  readonly queue: string;
  readonly store: Store;
  readonly jobs: Jobs;
  /** Has this worker claim a run. */
  readonly take: (runId: string) => void;
  readonly report: (error: unknown) => void;
}

const jobIdOf = (record: RunRecord): string => jobFor({ record }).opts.jobId;

/**
 * The net under BullMQ. Of the runs that a worker's poll finds due, it picks those that have lost their
 * owner. The others are BullMQ's to hand out, but if one is still due at the next poll, it asks why.
 */
export function pickBesideJobs(parts: Parts): (due: RunRecord[]) => RunRecord[] {
  let before = new Set<string>();
  let isMending = false;
  return (due) => {
    const inLine = due.filter(({ status }) => status !== "running").slice(0, MOST_ASKED);
    const overdue = inLine.filter((record) => before.has(jobIdOf(record)));
    before = new Set(inLine.map(jobIdOf));
    if (overdue.length > 0 && !isMending) {
      isMending = true;
      void mend(parts, overdue)
        .catch(parts.report)
        .then(() => (isMending = false));
    }
    return due.filter(({ status }) => status === "running");
  };
}

async function mend({ queue, store, jobs, take }: Parts, overdue: RunRecord[]): Promise<void> {
  const states = await jobs.statesOf(overdue.map(jobIdOf));
  const whoseJobIs = (state: string) => overdue.filter((_, at) => states[at] === state);
  // A worker took the job and died before its claim. BullMQ would take a minute to notice.
  for (const { runId } of whoseJobIs("active")) take(runId);

  const lost = whoseJobIs("unknown");
  if (lost.length === 0) return;
  await jobs.restore(lost);
  // Redis may have lost everything.
  await jobs.add(await store.due({ queue, recover: false, limit: MOST_RESTORED, now: Date.now() }));
}
