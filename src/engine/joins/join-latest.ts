import { filter, map, tap, type MonoTypeOperatorFunction } from "rxjs";
import type { Group, PlanNode } from "../../plan/plan.js";
import type { Branch } from "../model/branch.js";
import { commonItem } from "../model/items.js";
import { joined } from "./join.js";
import type { Scope } from "../model/scope.js";

/** Like `combineLatest`: once every source has arrived, fires with the newest of each. */
export const joinLatest =
  (group: Group, { live }: Scope): MonoTypeOperatorFunction<Branch> =>
  (arrivals$) => {
    const newest = new Map<PlanNode, Branch>();
    return arrivals$.pipe(
      tap((arrival) => {
        const { source } = arrival.edge!;
        const outdated = newest.get(source);
        if (outdated) live.release(outdated);
        newest.set(source, arrival);
      }),
      filter(() => newest.size === group.sources.length),
      map(() => {
        const inputs = [...newest.values()];
        for (const input of inputs) live.markUsed(input);
        return joined(live, group, inputs, commonItem(inputs));
      }),
    );
  };
