import { audit, filter, map, pipe, tap, type MonoTypeOperatorFunction } from "rxjs";
import type { Group } from "../plan/plan.js";
import type { Branch } from "./branch.js";
import { commonItem } from "./items.js";
import { joined } from "./join.js";
import type { Scope } from "./scope.js";

/** Holds arrivals until no other can still come, then fires with all of them. */
export const joinSettled = (
  group: Group,
  { live, settled$ }: Scope,
): MonoTypeOperatorFunction<Branch> =>
  pipe(
    tap((arrival: Branch) => live.hold(arrival)),
    // Unlike `buffer`, this listens only while it holds something, so idle joins cost nothing.
    audit(() => settled$.pipe(filter((settled) => settled === group))),
    map(() => {
      const inputs = [...live.unused.get(group)!];
      for (const input of inputs) live.release(input);
      return joined(live, group, inputs, commonItem(inputs));
    }),
  );
