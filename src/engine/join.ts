import type { Group } from "../plan/plan.js";
import type { Branch, Item } from "./branch.js";
import { inMergeOrder } from "./items.js";
import type { LiveBranches } from "./live-branches.js";
import { logicallyLast } from "./logical-order.js";
import { FIRST_KEY, stirKey } from "./step-key.js";

/** The one branch that goes on from a join. It takes the place of its last input. */
export function joined(
  live: LiveBranches,
  group: Group,
  arrivals: readonly Branch[],
  item: Item | undefined,
): Branch {
  const inputs = inMergeOrder(arrivals);
  const { edge, depth, fork } = logicallyLast(inputs);
  const branch: Branch = {
    snapshot: inputs[0]!.snapshot,
    edge,
    key: inputs.reduce((key, input) => stirKey(key, input.key), FIRST_KEY),
    depth,
    fork,
    item,
    activeAt: undefined,
    inputs: inputs.map(({ snapshot }) => snapshot),
    step: undefined,
  };
  live.add(branch, group.node);
  return branch;
}
