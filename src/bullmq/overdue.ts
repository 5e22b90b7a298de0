import type { RunRecord, Store } from "../durable/workers.js";
import { jobFor } from "./hints.js";
import type { Jobs } from "./jobs.js";

/** Redis searches its whole line for a job, so it is asked only about those that have waited longest. */
const MOST_ASKED = 20;
const MOST_RESTORED = 1000;

interface Parts {
  readonly queue: string;
  /** The versions of the graph that this worker has. */
  readonly versions: readonly string[];
  readonly store: Store;
  readonly jobs: Jobs;
  /** Has this worker claim a run. */
  readonly take: (runId: string) => void;
  readonly report: (error: unknown) => void;
}

const jobIdOf = (record: RunRecord): string => jobFor({ record }).opts.jobId;

/**
 * Of the runs that a worker's poll finds due, picks those that have lost their owner. The others are
 * BullMQ's to hand out, but one that is still due at the next poll has its job checked and restored.
 */
export function pickOrphans(parts: Parts): (due: RunRecord[]) => RunRecord[] {
  let before = new Set<string>();
  let restored: ReadonlySet<string> = new Set();
  let isMending = false;

  async function startMending(overdue: RunRecord[]): Promise<void> {
    isMending = true;
    try {
      restored = await mend(parts, overdue, restored);
    } catch (error) {
      parts.report(error);
    }
    isMending = false;
  }

  return (due) => {
    const inLine = due.filter(({ status }) => status !== "running").slice(0, MOST_ASKED);
    const overdue = inLine.filter((record) => before.has(jobIdOf(record)));
    before = new Set(inLine.map(jobIdOf));
    if (overdue.length > 0 && !isMending) void startMending(overdue);
    return due.filter(({ status }) => status === "running");
  };
}

/** Gives the ids of the jobs that it has restored. `restored` are those of the time before. */
async function mend(
  { queue, versions, store, jobs, take }: Parts,
  overdue: RunRecord[],
  restored: ReadonlySet<string>,
): Promise<ReadonlySet<string>> {
  const states = await jobs.statesOf(overdue.map(jobIdOf));
  const whoseJobIs = (state: string) => overdue.filter((_, at) => states[at] === state);
  // A worker took the job and died before its claim. BullMQ would take a minute to notice.
  for (const { runId } of whoseJobIs("active")) take(runId);

  const lost = whoseJobIs("unknown");
  if (lost.length === 0) return new Set();
  const due = await store.due({
    queue,
    versions,
    recover: false,
    limit: MOST_RESTORED,
    now: Date.now(),
  });
  // Workers that lack a run's version use up its jobs, and could do so for ever.
  if (lost.some((record) => record.version !== undefined && restored.has(jobIdOf(record)))) {
    for (const { runId, version } of due) if (version !== undefined) take(runId);
  }
  await jobs.restore(lost);
  // Redis may have lost everything.
  await jobs.add(due);
  return new Set(due.map(jobIdOf));
}
