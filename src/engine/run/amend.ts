import { foldShared, type Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";

/** Folds the very same writes into every branch, which is how a merge knows to count them once. */
export function amend(root: Scope, writes: readonly Write[]): void {
  const change = (snapshot: Snapshot) => foldShared(snapshot, writes);
  for (const { live } of root.withSubgraphs()) {
    for (const branch of live.all()) {
      branch.snapshot = change(branch.snapshot);
      branch.inputs &&= branch.inputs.map(change);
      (branch.step as Step | undefined)?.amend(change);
    }
  }
}
