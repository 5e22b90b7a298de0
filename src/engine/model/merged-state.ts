import { merge, type Snapshot } from "../../state/snapshot.js";
import type { Branch } from "./branch.js";
import { orderItems } from "./items.js";
import { inLogicalOrder } from "./logical-order.js";
import { stepOn, type Scope, type ScopedStep } from "./scope.js";

/** Every snapshot of a scope that may still be merged, a step's own starting point included. */
export function* liveSnapshots({ live }: Scope): Generator<Snapshot> {
  for (const branch of live.all()) {
    yield* branch.inputs ?? [branch.snapshot];
    if (branch.step) yield stepOn(branch)!.latest;
  }
}

/** Whether a step's attempt has written to its branch, by itself or through its subgraph. */
export function hasWritten({ arrival, latest, child }: ScopedStep): boolean {
  if (!child) return latest !== arrival;
  const { histories } = mergeLive(child)?.outer ?? latest;
  return histories.some((history, index) => history !== arrival.histories[index]);
}

/** A scope's branches, merged, with the deltas of the steps in flight. Nothing before it has begun. */
export function mergeLive({ live, plan, remains }: Scope): Snapshot | undefined {
  if (remains) return remains;
  const branches = live.all().sort(inLogicalOrder);
  // A stream's early items are further on than its late ones, and must still come first.
  const ordered = plan.hasEach && branches.length > 1 ? orderItems(branches) : branches;
  const snapshots = ordered.flatMap(newestOf);
  // A reducer that throws in this merge must not hide the error that is being reported.
  return snapshots.length > 0 ? merge(snapshots, true) : undefined;
}

function newestOf(branch: Branch): readonly Snapshot[] {
  const step = stepOn(branch);
  if (!step) return branch.inputs ?? [branch.snapshot];
  return [(step.child && mergeLive(step.child)?.outer) ?? step.latest];
}
