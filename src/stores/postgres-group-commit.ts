import { setImmediate } from "node:timers";
import type { Commit, Store } from "../durable/store/store.js";

/** A commit that leaves a running run running, with its run's id. */
export interface StepCommit extends Commit {
  readonly runId: string;
  readonly expect: number;
}

/** A commit with more text than this gains nothing from company, and would hold the others up. */
const MOST_TEXT = 16_384;
const MOST_COMMITS = 200;

const isStepCommit = ({ expect, status, threadEntry, inbox, entries }: Commit): boolean =>
  typeof expect === "number" &&
  status === "running" &&
  threadEntry === undefined &&
  inbox === undefined &&
  entries.reduce((size, entry) => size + entry.length, 0) <= MOST_TEXT;

/**
 * An `append` in which the steps that end in one turn of the event loop share a round trip and a
 * flush. `appendAll` gives the positions of those that it has stored. The others go through
 * `appendOne`, which waits for their lock or says why they are refused.
 */
export function groupCommits(
  appendOne: Store["append"],
  appendAll: (commits: readonly StepCommit[]) => Promise<ReadonlySet<number>>,
): Store["append"] {
  let open: { commits: Map<string, StepCommit>; stored: Promise<ReadonlySet<number>> } | undefined;

  function newGroup() {
    const commits = new Map<string, StepCommit>();
    const stored = new Promise((resolve) => setImmediate(resolve)).then(() => {
      if (open?.commits === commits) open = undefined;
      return commits.size > 1 ? appendAll([...commits.values()]) : new Set<number>();
    });
    return { commits, stored };
  }

  return async (runId, commit) => {
    if (!isStepCommit(commit) || open?.commits.has(runId)) return appendOne(runId, commit);
    if (!open || open.commits.size === MOST_COMMITS) open = newGroup();
    const { commits, stored } = open;
    const position = commits.size;
    commits.set(runId, { ...commit, runId } as StepCommit);
    return (await stored).has(position) ? "ok" : appendOne(runId, commit);
  };
}
