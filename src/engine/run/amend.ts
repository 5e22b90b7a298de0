import { fold, type Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";

/** Folds the very same writes into every branch, which is how a merge knows to count them once. */
export function amend(root: Scope, writes: readonly Write[]): void {
  const change = (snapshot: Snapshot) => withWrites(snapshot, writes).snapshot;
  for (const { live } of root.withSubgraphs()) {
    for (const branch of live.all()) {
      branch.snapshot = change(branch.snapshot);
      branch.inputs &&= branch.inputs.map(change);
      (branch.step as Step | undefined)?.amend(change);
    }
  }
}

/** A subgraph's snapshot takes the writes to the fields that it shares with all graphs around it. */
function withWrites(
  snapshot: Snapshot,
  writes: readonly Write[],
): { snapshot: Snapshot; shared: readonly Write[] } {
  const outer = snapshot.outer && withWrites(snapshot.outer, writes);
  const shared = (outer?.shared ?? writes).filter(({ name }) =>
    snapshot.frame.shape.byName.has(name),
  );
  const { frame, state, histories } = snapshot;
  const own = fold({ frame, state, histories, outer: undefined }, shared);
  return { snapshot: { ...own, outer: outer?.snapshot }, shared };
}
