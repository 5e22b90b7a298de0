import { filter, map, type MonoTypeOperatorFunction } from "rxjs";
import type { Group, PlanNode } from "../plan/plan.js";
import type { Branch } from "./branch.js";
import { areRivals, deepestItem } from "./items.js";
import { joined } from "./join.js";
import type { Scope } from "./scope.js";

/** Like `zip`: fires with the oldest arrival of each source, and keeps a list's items apart. */
export const joinAll =
  (group: Group, { live }: Scope): MonoTypeOperatorFunction<Branch> =>
  (arrivals$) => {
    const buffers = new Map<PlanNode, Branch[]>();

    const take = (branch: Branch) => {
      const { source } = branch.edge!;
      const buffer = buffers.get(source)!;
      if (buffer.length === 1) buffers.delete(source);
      else buffer.splice(buffer.indexOf(branch), 1);
      live.release(branch);
    };

    const zip = (arrival: Branch): Branch | undefined => {
      const { source } = arrival.edge!;
      live.hold(arrival);
      const own = buffers.get(source) ?? [];
      own.push(arrival);
      buffers.set(source, own);
      if (buffers.size < group.sources.size) return undefined;

      // No set was complete before, so a complete one holds the new arrival.
      const others = [...buffers.values()].filter((buffer) => buffer !== own);
      const inputs = oldestMatch([[arrival], ...others]);
      inputs?.forEach(take);
      return inputs && joined(live, group, inputs, deepestItem(inputs));
    };

    return arrivals$.pipe(
      map(zip),
      filter((branch) => branch !== undefined),
    );
  };

/** The oldest branch of each buffer such that no two are rivals, found by backtracking. */
function oldestMatch(buffers: readonly (readonly Branch[])[]): Branch[] | undefined {
  const chosen: Branch[] = [];
  const positions: number[] = [];
  const fits = ({ item }: Branch) => !item || !chosen.some((other) => areRivals(item, other.item));

  for (let position = 0; chosen.length < buffers.length;) {
    const buffer = buffers[chosen.length]!;
    while (position < buffer.length && !fits(buffer[position]!)) position++;
    if (position < buffer.length) {
      chosen.push(buffer[position]!);
      positions.push(position);
      position = 0;
    } else if (chosen.pop()) position = positions.pop()! + 1;
    else return undefined;
  }
  return chosen;
}
