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
  if (!group.strategy) return map((branch) => land(branch, scope, merge));
  return mergeMap((branch) => byStrategy$(branch, scope));
}

/** A strategy is user code, so the run's interceptors stand around it. */
function byStrategy$(branch: Branch, scope: Scope): Observable<Branch> {
  const { run, plan, path, calls } = scope;
  const { interceptors, activity, author } = run;
  const { node, strategy } = branch.edge!.group;
  const join = { id: keyText(branch.key), node, plan, path, calls };
  const decide = () =>
    withInputs(branch, scope, (inputs) =>
      diffFields(inputs, strategy!(inputs.map(({ state }) => state)), author),
    );
  const changes$ = interceptors.reduceRight<() => Observable<readonly FieldChange[]>>(
    (next, outer) => (outer.merge ? () => outer.merge!(join, next) : next),
    () => defer(() => just$(callIn(scope.asyncContext, decide))),
  );
  activity?.begin(join);
  return changes$().pipe(
    map((changes) => land(branch, scope, (inputs) => reshape(inputs, changes))),
    finalize(() => activity?.end(join)),
  );
}

type Inputs = readonly Snapshot[];

function land(branch: Branch, scope: Scope, combine: (inputs: Inputs) => Snapshot): Branch {
  branch.snapshot = withInputs(branch, scope, combine);
  branch.inputs = undefined;
  return branch;
}

/** Calls `work` with a join's inputs, and names the join in what that throws. */
function withInputs<T>(branch: Branch, { run, path }: Scope, work: (inputs: Inputs) => T): T {
  const { name, node, strategy } = branch.edge!.group;
  try {
    if (run.steers) branch.inputs = run.steers.toMerge(branch.inputs!, strategy !== undefined);
    return work(branch.inputs!);
  } catch (error) {
    const what = strategy ? "The merge strategy for" : "The merge of";
    throw toNodeError(error, `${what} group ${quote(name)} of`, { node, path, run });
  }
}
