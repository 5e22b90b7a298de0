import type { Values } from "../../shared/plain.js";
import { firstSnapshot, merge, withoutLocals, type Snapshot } from "../../state/snapshot.js";
import type { Branch } from "../model/branch.js";
import { inLogicalOrder } from "../model/logical-order.js";
import type { Scope } from "./scope.js";
import type { Step } from "../step/step.js";

/** Every snapshot of a scope that may still be merged, a step's own starting point included. */
export function* liveSnapshots({ live }: Scope): Generator<Snapshot> {
  for (const { snapshot, inputs, step } of live.all()) {
    yield* inputs ?? [snapshot];
    if (step) yield step.snapshot;
  }
}

/** Everything that has been written so far, merged, with the deltas of steps in flight. */
export function written(scope: Scope): Values {
  return withoutLocals(mergeLive(scope) ?? beforeStart(scope)).state;
}

/** A run that ends before its first step still has the state that it was to continue from. */
function beforeStart({ plan: { shape }, run }: Scope): Snapshot {
  const frame = { shape, start: shape.start };
  try {
    return firstSnapshot(frame, run.request.seeds?.(run.author));
  } catch {
    // A state that is refused must not hide the error that is being reported.
    return firstSnapshot(frame);
  }
}

/** Whether a step's attempt has written to its branch, by itself or through its subgraph. */
export function hasWritten({ branch, snapshot, child }: Step): boolean {
  if (!child) return snapshot !== branch.snapshot;
  const { histories } = mergeLive(child)?.outer ?? snapshot;
  return histories.some((history, index) => history !== branch.snapshot.histories[index]);
}

function mergeLive({ live }: Scope): Snapshot | undefined {
  const snapshots = live.all().sort(inLogicalOrder).flatMap(newestOf);
  // A reducer that throws in this merge must not hide the error that is being reported.
  return snapshots.length > 0 ? merge(snapshots, true) : undefined;
}

function newestOf({ snapshot, inputs, step }: Branch): readonly Snapshot[] {
  if (!step) return inputs ?? [snapshot];
  return [(step.child && mergeLive(step.child)?.outer) ?? step.snapshot];
}
