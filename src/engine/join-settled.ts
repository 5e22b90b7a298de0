import { buffer, filter, map, pipe, tap, type MonoTypeOperatorFunction } from "rxjs";
import type { Group } from "../plan/plan.js";
import type { Branch } from "./branch.js";
import { commonItem } from "./items.js";
import { joined } from "./join.js";
import type { Scope } from "./scope.js";

/** Buffers arrivals until no other can still come, then fires with all of them. */
export const joinSettled = (
  group: Group,
  { live, settled$ }: Scope,
): MonoTypeOperatorFunction<Branch> =>
  pipe(
    tap((arrival: Branch) => live.hold(arrival)),
    buffer(settled$.pipe(filter((settled) => settled === group))),
    map((inputs) => {
      for (const input of inputs) live.release(input);
      return joined(live, group, inputs, commonItem(inputs));
    }),
  );
