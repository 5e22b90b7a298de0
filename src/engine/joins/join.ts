import type { Group } from "../../plan/plan.js";
import { Branch, type Item } from "../model/branch.js";
import { inMergeOrder } from "../model/items.js";
import type { LiveBranches } from "../model/live-branches.js";
import { logicallyLast } from "../model/logical-order.js";
import { keyOfAll } from "../model/step-key.js";

const snapshotOf = ({ snapshot }: Branch) => snapshot;

/** The one branch that goes on from a join. It takes the place of its last input. */
export function joined(
  live: LiveBranches,
  group: Group,
  arrivals: readonly Branch[],
  item: Item | undefined,
): Branch {
  const inputs = inMergeOrder(arrivals);
  const { edge, depth, fork } = logicallyLast(inputs);
  const branch = new Branch(inputs[0]!.snapshot, edge, keyOfAll(inputs), depth, fork, item);
  branch.inputs = inputs.map(snapshotOf);
  live.add(branch, group.node);
  return branch;
}
