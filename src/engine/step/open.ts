import { Observable } from "rxjs";
import { BadWrite } from "../../state/bad-write.js";
import type { Shape } from "../../state/define-state.js";
import { Replace, isDirective } from "../../state/directives.js";
import { accumulates } from "../../state/field.js";
import type { Values } from "../../shared/plain.js";
import { firstSnapshot, fold, type Snapshot } from "../../state/snapshot.js";
import { quoteAll } from "../../shared/wording.js";
import { NO_WRITES, parseDelta, requireFields, type Write } from "../../state/write.js";
import { viewOf } from "./call-node.js";
import { badInput } from "../model/failures.js";
import type { Scope } from "../run/scope.js";
import { emitAndComplete } from "../rx/sources.js";
import type { Step } from "./step.js";

/** The work of the step at `START`: it draws the defaults and folds in the run's input. */
export const open$ = (step: Step): Observable<Step> =>
  new Observable((subscriber) => {
    const { scope } = step;
    const seeds = seedsOf(scope);
    try {
      const origin = originOf(scope, seeds, drawDefaults(scope.plan.shape));
      // If the input is refused, the error's state still holds what the run began with.
      step.snapshot = origin;
      begin(step, origin, scope.parent ? NO_WRITES : parseInput(scope, origin, seeds));
    } catch (error) {
      throw badInput("The input", error);
    }
    emitAndComplete(subscriber, step);
  });

/** The values that a pass starts from as they are: its parent's, or those of an earlier run. */
export function seedsOf({ parent, run }: Scope): Values | undefined {
  return parent ? viewOf(parent) : run.request.seeds?.(run.author);
}

export function drawDefaults({ withDefaults }: Shape): Values | undefined {
  if (withDefaults.length === 0) return undefined;
  return Object.fromEntries(withDefaults.map(({ name, rules }) => [name, rules.start!.renew!()]));
}

export function originOf({ plan, parent }: Scope, seeds?: Values, defaults?: Values): Snapshot {
  const { shape } = plan;
  const start = defaults ? Object.freeze({ ...shape.start, ...defaults }) : shape.start;
  if (!parent) return firstSnapshot({ shape, start, exported: undefined }, seeds);

  const parentFields = parent.scope.plan.shape.byName;
  const shared = shape.slots.filter(({ name }) => parentFields.has(name));
  const exported = shared.filter(({ rules }) => rules.kind !== "local").map(({ name }) => name);
  const given = shared.filter(({ name }) => Object.hasOwn(seeds!, name));
  return firstSnapshot(
    { shape, start, exported: new Set(exported) },
    Object.fromEntries(given.map(({ name }) => [name, seeds![name]])),
    parent.branch.snapshot,
  );
}

/** Sets the step at `START` to the first snapshot with the input's writes. */
export function begin(step: Step, origin: Snapshot, input: readonly Write[]): void {
  const { run, scope, branch } = step;
  branch.snapshot = step.snapshot = origin;
  branch.snapshot = step.snapshot = fold(origin, input);
  if (input.length > 0) step.deltas?.push(input);
  if (scope.parent) return;
  const { state } = step.snapshot;
  run.request.listener?.({ type: "run-start", ...run.stamp(), state });
  run.preview?.correct(state);
}

function parseInput({ plan, run }: Scope, origin: Snapshot, seeds?: Values): readonly Write[] {
  const { shape } = plan;
  const needed = shape.required.filter(({ name }) => !seeds || !Object.hasOwn(seeds, name));
  if (needed.length === 0) return parseDelta(shape, run.request.input, run.author, origin.state);

  const input = { ...requireFields(run.request.input ?? {}) };
  for (const { name, rules } of needed) {
    // A reducer with no starting value has nothing to fold into: the input is its first value.
    const isFirstValue =
      accumulates(rules) && input[name] !== undefined && !isDirective(input[name]);
    if (isFirstValue) input[name] = new Replace(input[name]);
  }
  const writes = parseDelta(shape, input, run.author, origin.state);
  const missing = needed.filter(({ name }) => input[name] === undefined).map(({ name }) => name);
  if (missing.length === 0) return writes;
  throw new BadWrite(`it lacks ${quoteAll(missing)}. Give it, or give its schema a default.`);
}
