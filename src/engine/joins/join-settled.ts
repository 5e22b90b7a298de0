import { audit, filter, map, pipe, type MonoTypeOperatorFunction } from "rxjs";
import type { Group } from "../../plan/plan.js";
import type { Branch } from "../model/branch.js";
import { commonItem } from "../model/items.js";
import { joined } from "./join.js";
import type { Scope } from "../model/scope.js";

/** Waits until no other arrival can still come, then fires with all that the group holds. */
export const joinSettled = (
  group: Group,
  { live, settled$ }: Scope,
): MonoTypeOperatorFunction<Branch> =>
  pipe(
    // Unlike `buffer`, this listens only while it holds something, so idle joins cost nothing.
    audit(() => settled$.pipe(filter((settled) => settled === group))),
    map(() => {
      const inputs = live.releaseAll(group);
      return joined(live, group, inputs, commonItem(inputs));
    }),
  );
