import {
  defer,
  finalize,
  map,
  mergeMap,
  type MonoTypeOperatorFunction,
  type Observable,
} from "rxjs";
import type { Group } from "../../plan/plan.js";
import { diffFields, reshape, type FieldChange } from "../../state/reshape.js";
import { merge, type Snapshot } from "../../state/snapshot.js";
import { quote } from "../../shared/wording.js";
import type { Branch } from "../model/branch.js";
import { toNodeError } from "../model/failures.js";
import type { Scope } from "../model/scope.js";
import { keyText } from "../model/step-key.js";
import { callIn } from "../rx/async-context.js";
import { just$ } from "../rx/sources.js";

/** Makes one snapshot of a join's inputs: by the group's strategy, or else write by write. */
export function mergeInputs(group: Group, scope: Scope): MonoTypeOperatorFunction<Branch> {
  const { strategy, node } = group;
  const { run, plan, path, calls } = scope;
  const { interceptors, activity, author } = run;

  const guarded = <T>(work: () => T): T => {
    try {
      return work();
    } catch (error) {
      const what = strategy ? "The merge strategy for" : "The merge of";
      throw toNodeError(error, `${what} group ${quote(group.name)} of`, { node, path, run });
    }
  };

  const inputsOf = (branch: Branch): readonly Snapshot[] =>
    (branch.inputs = run.steers?.toMerge(branch.inputs!, !!strategy) ?? branch.inputs!);

  const land = (branch: Branch, combine: (inputs: readonly Snapshot[]) => Snapshot): Branch => {
    branch.snapshot = guarded(() => combine(inputsOf(branch)));
    branch.inputs = undefined;
    return branch;
  };
  if (!strategy) return map((branch) => land(branch, merge));

  const decide = (branch: Branch): readonly FieldChange[] =>
    guarded(() => {
      const inputs = inputsOf(branch);
      return diffFields(inputs, strategy(inputs.map(({ state }) => state)), author);
    });
  const apply = (branch: Branch, changes: readonly FieldChange[]) =>
    land(branch, (inputs) => reshape(inputs, changes));

  return mergeMap((branch) => {
    const join = { id: keyText(branch.key), node, plan, path, calls };
    const changes$ = interceptors.reduceRight<() => Observable<readonly FieldChange[]>>(
      (next, outer) => (outer.merge ? () => outer.merge!(join, next) : next),
      () => defer(() => just$(callIn(scope.asyncContext, decide, branch))),
    );
    activity?.begin(join);
    return changes$().pipe(
      map((changes) => apply(branch, changes)),
      finalize(() => activity?.end(join)),
    );
  });
}
