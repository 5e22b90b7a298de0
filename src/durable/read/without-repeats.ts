import type { GraphError } from "../../shared/graph-error.js";

/** Longer than the pauses between polls, between BullMQ's reconnects, and between its checks for stalled jobs. */
const QUIET = 60_000;

const JOB_ID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g;

/** Passes an error on, unless the same message, apart from job ids, came within the last minute. */
export function withoutRepeats(report: (error: GraphError) => void): (error: GraphError) => void {
  const lastSeen = new Map<string, number>();
  return (error) => {
    const now = Date.now();
    for (const [kind, time] of lastSeen) if (now - time >= QUIET) lastSeen.delete(kind);
    const kind = error.message.replace(JOB_ID, "");
    const isRepeat = lastSeen.has(kind);
    lastSeen.set(kind, now);
    if (!isRepeat) report(error);
  };
}
