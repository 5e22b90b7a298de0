import { map, mergeMap, type MonoTypeOperatorFunction } from "rxjs";
import type { Group } from "../../plan/plan.js";
import { diffFields, reshape, type FieldChange } from "../../state/reshape.js";
import { merge, type Snapshot } from "../../state/snapshot.js";
import { quote } from "../../shared/wording.js";
import type { Branch } from "../model/branch.js";
import { toNodeError } from "../model/failures.js";
import type { Scope } from "../run/scope.js";

/** Makes one snapshot of a join's inputs: by the group's strategy, or else write by write. */
export function mergeInputs(group: Group, scope: Scope): MonoTypeOperatorFunction<Branch> {
  const { strategy, node } = group;
  const { seam, author } = scope.run;

  const guarded = <T>(work: () => T): T => {
    try {
      return work();
    } catch (error) {
      const what = strategy ? "The merge strategy for" : "The merge of";
      throw toNodeError(error, `${what} group ${quote(group.name)} of`, { scope, node });
    }
  };

  const land = (branch: Branch, combine: (inputs: readonly Snapshot[]) => Snapshot): Branch => {
    branch.snapshot = guarded(() => combine(branch.inputs!));
    branch.inputs = undefined;
    return branch;
  };
  if (!strategy) return map((branch) => land(branch, merge));

  const decide = ({ inputs }: Branch): readonly FieldChange[] =>
    guarded(() => diffFields(inputs!, strategy(inputs!.map(({ state }) => state)), author));
  const apply = (branch: Branch, verdicts: readonly FieldChange[]) =>
    land(branch, (inputs) => reshape(inputs, verdicts));

  if (!seam) return map((branch) => apply(branch, decide(branch)));
  return mergeMap((branch) =>
    seam
      .merge(scope, branch, () => decide(branch))
      .pipe(map((verdicts) => apply(branch, verdicts))),
  );
}
