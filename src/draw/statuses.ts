import type { Outcome, Step } from "./steps.js";
import { entryOf } from "./traces.js";

/** How a node is lit: its `data-status`. */
export type NodeStatus = "idle" | "running" | Outcome;

/** From `x` on, the node with this key has the status `to`. It can be undone, to go back in time. */
export type StatusChange = readonly [x: number, key: string, from: NodeStatus, to: NodeStatus];

/** A node shows the first of these that any of its steps has. */
const PRECEDENCE = ["running", "failed", "paused", "cancelled", "unfinished", "done"] as const;

/** The ids of a node's steps, by status. */
type Tally = Record<(typeof PRECEDENCE)[number], Set<string>>;

/**
 * Every change in how the graph is lit, from left to right. A step that failed or paused marks its
 * node, whatever the other items of a fan-out do, until that very step starts over.
 */
export function statusChanges(steps: readonly Step[]): StatusChange[] {
  const edges = steps.flatMap((step) => [
    { step, x: step.left, status: "running" as const },
    // An unfinished step is still running at the last moment that is known of it.
    { step, x: step.right + (step.outcome === "unfinished" ? 1 : 0), status: step.outcome },
  ]);
  const tallies = new Map<string, Tally>();
  const changes: StatusChange[] = [];
  for (const { step, x, status } of edges.sort((a, b) => a.x - b.x)) {
    const tally = entryOf(tallies, step.key, newTally);
    const { stepId } = step.moments[0]!.event;
    const from = statusOf(tally);
    for (const ids of Object.values(tally)) ids.delete(stepId);
    if (status === "running") tally.cancelled.clear();
    tally[status].add(stepId);
    const to = statusOf(tally);
    if (to !== from) changes.push([x, step.key, from, to]);
  }
  return changes;
}

const newTally = (): Tally =>
  Object.fromEntries(PRECEDENCE.map((status) => [status, new Set()])) as Tally;

const statusOf = (tally: Tally): NodeStatus =>
  PRECEDENCE.find((status) => tally[status].size > 0) ?? "idle";
