import type { Group } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import { merge, withoutLocals, type Snapshot } from "../../state/snapshot.js";
import { quote, quoteAll } from "../../shared/wording.js";
import type { Branch } from "../model/branch.js";
import { toNodeError, failure, siteText } from "../model/failures.js";
import { byLastArrival, inLogicalOrder } from "../model/logical-order.js";
import type { Scope } from "../model/scope.js";
import { mergeStreams } from "./merge-streams.js";

/** The result of a pass in which nothing can move any more: the branches at `END`, merged. */
export function conclude(scope: Scope): Snapshot {
  const { live, plan } = scope;
  if (live.unused.size > 0 && plan.settings.onStall !== "drop") throw stall(scope);

  try {
    if (plan.hasEach) mergeStreams(scope, true);
    const ended = live.all().filter(({ edge }) => edge!.group.node === plan.end);
    // If every branch was dropped at a join, what they wrote is a better result than none.
    const last =
      ended.length > 0 ? ended : [...live.unused.values()].flatMap((held) => held.toArray());
    const snapshots = last.sort(inLogicalOrder).map(({ snapshot }) => snapshot);
    const merged = merge(scope.run.steers?.toMerge(snapshots) ?? snapshots);
    // The branch that took an input may have been dropped.
    const steers = scope.parent ? undefined : scope.run.steers;
    return withoutLocals(steers?.caughtUp(merged) ?? merged);
  } catch (error) {
    throw toNodeError(error, "The merge at", { node: plan.end, path: scope.path });
  }
}

function stall(scope: Scope): GraphError {
  const [group, held] = [...scope.live.unused].sort(([, a], [, b]) => byLastArrival(a, b))[0]!;
  const site = { node: group.node, path: scope.path };
  const message =
    `${siteText(site)} is stalled: its "${group.node.mode}" group ${quote(group.name)} ` +
    `${whatIsMissing(group, held.toArray())}. After a condition or a fan-out, use actionMode "settled"; ` +
    'or build with onStall: "drop" to discard what is left.';
  return failure("STALLED_JOIN", message, site);
}

function whatIsMissing({ sources }: Group, held: readonly Branch[]): string {
  const arrived = new Set(held.map(({ edge }) => edge!.source));
  const missing = sources.filter((source) => !arrived.has(source)).map(({ name }) => name);
  return missing.length > 0
    ? `still waits for ${quoteAll(missing)}, which can no longer come`
    : "holds only different items of one send list, which it never mixes";
}
