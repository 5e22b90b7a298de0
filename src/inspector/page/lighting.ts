import type { StepRow, StepStatus } from "../protocol.js";

/** Of a node's steps, the one that matters most gives it its colour. */
const RANK: readonly StepStatus[] = ["done", "cancelled", "paused", "failed", "running"];

/** Each node's status after the first `count` steps. `keys` holds each step's node. */
export function lighting(
  steps: readonly StepRow[],
  keys: readonly string[],
  count: number,
): Map<string, StepStatus> {
  const statuses = new Map<string, StepStatus>();
  // A step that was run again is known by its later try.
  const repeated = new Set<string>();
  for (let index = count - 1; index >= 0; index--) {
    const { id, status } = steps[index]!;
    const mark = id.lastIndexOf("~");
    const stepId = mark < 0 ? id : id.slice(0, mark);
    if (repeated.has(stepId)) continue;
    if (mark >= 0) repeated.add(stepId);
    const known = statuses.get(keys[index]!);
    if (!known || RANK.indexOf(status) > RANK.indexOf(known)) statuses.set(keys[index]!, status);
  }
  return statuses;
}
