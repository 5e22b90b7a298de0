import { filter, map, type MonoTypeOperatorFunction } from "rxjs";
import type { Group, PlanNode } from "../../plan/plan.js";
import type { Branch } from "../model/branch.js";
import { areSiblings, deepestItem } from "../model/items.js";
import { JoinBuffer } from "./join-buffer.js";
import { joined } from "./join.js";
import type { Scope } from "../model/scope.js";

/** Like `zip`: fires with the oldest arrival of each source, and keeps a list's items apart. */
export const joinAll =
  (group: Group, { live }: Scope): MonoTypeOperatorFunction<Branch> =>
  (arrivals$) => {
    const buffers = new Map<PlanNode, JoinBuffer>();

    const take = (branch: Branch) => {
      const { source } = branch.edge!;
      const buffer = buffers.get(source)!;
      buffer.delete(branch);
      if (buffer.isEmpty) buffers.delete(source);
      live.release(branch);
    };

    const zip = (arrival: Branch): Branch | undefined => {
      const { source } = arrival.edge!;
      const own = buffers.get(source) ?? new JoinBuffer();
      own.add(arrival);
      buffers.set(source, own);
      if (buffers.size < group.sources.length) return undefined;

      // No set was complete before, so a complete one holds the new arrival.
      const others = [...buffers.values()]
        .filter((buffer) => buffer !== own)
        .map((buffer) => buffer.candidatesFor(arrival.item));
      const inputs = oldestMatch([[arrival], ...others]);
      inputs?.forEach(take);
      return inputs && joined(live, group, inputs, deepestItem(inputs));
    };

    return arrivals$.pipe(
      map(zip),
      filter((branch) => branch !== undefined),
    );
  };

/** The oldest branch of each buffer such that no two are siblings, found by backtracking. */
function oldestMatch(buffers: readonly Iterable<Branch>[]): Branch[] | undefined {
  const chosen: Branch[] = [];
  const cursors: Iterator<Branch, undefined>[] = [];
  const fits = ({ item }: Branch) =>
    !item || !chosen.some((other) => areSiblings(item, other.item));

  while (chosen.length < buffers.length) {
    const cursor = (cursors[chosen.length] ??= buffers[chosen.length]![Symbol.iterator]());
    const candidate = cursor.next().value;
    if (candidate) {
      if (fits(candidate)) chosen.push(candidate);
      continue;
    }
    if (chosen.length === 0) return undefined;
    chosen.pop();
    cursors.pop();
  }
  return chosen;
}
