import { Observable } from "rxjs";
import { BadWrite } from "../../state/bad-write.js";
import type { Shape } from "../../state/define-state.js";
import { Replace, isDirective } from "../../state/directives.js";
import { accumulates } from "../../state/field.js";
import type { Values } from "../../shared/plain.js";
import { firstSnapshot, type Snapshot } from "../../state/snapshot.js";
import { quoteAll } from "../../shared/wording.js";
import { NO_WRITES, parseDelta, requireFields, type Write } from "../../state/write.js";
import { foldWrites, noWork } from "./writes.js";
import { badInput, toNodeError } from "../model/failures.js";
import type { StepView, Work } from "../model/port.js";
import { emitAndComplete } from "../rx/sources.js";
import type { Step } from "../model/step.js";

/** The work of the step at `START`: it draws the defaults and folds in the run's input. */
export const open$ = (step: Step, input: unknown, drawn?: Values): Observable<Work<Step>> =>
  new Observable((subscriber) => {
    const seeds = seedsOf(step);
    let work: Work<Step>;
    try {
      const origin = originOf(step, seeds, drawn);
      // If the input is refused, the error's state still holds what the run began with.
      step.reach(origin);
      const writes = hostOf(step) ? NO_WRITES : parseInput(step, input, origin, seeds);
      work = foldWrites(noWork(step, origin), writes);
    } catch (error) {
      const caller = step.scope.callId && step.parent;
      throw caller ? toNodeError(error, "The call in", caller) : badInput("The input", error);
    }
    step.reach(work.snapshot);
    for (const interceptor of step.run.interceptors) interceptor.started?.(work, seeds);
    if (!step.parent) step.run.announceStart(work.snapshot.state);
    else step.scope.calledState?.correct(work.snapshot.state);
    emitAndComplete(subscriber, work);
  });

/** The subgraph's step whose state a pass shares. A called graph shares none. */
function hostOf(start: StepView): Step | undefined {
  const { parent, scope } = start as Step;
  return scope.callId ? undefined : parent;
}

/** The values that a pass starts from as they are: its parent's, or those of an earlier run. */
export function seedsOf(start: StepView): Values | undefined {
  const { parent, run } = start as Step;
  return parent ? hostOf(start)?.view : run.seeds();
}

function drawDefaults({ withDefaults }: Shape): Values | undefined {
  if (withDefaults.length === 0) return undefined;
  return Object.fromEntries(withDefaults.map(({ name, rules }) => [name, rules.start!.renew!()]));
}

/** The first snapshot of a pass. `drawn` holds the defaults that it has drawn before. */
export function originOf(step: StepView, seeds?: Values, drawn?: Values): Snapshot {
  const { shape } = step.plan;
  const parent = hostOf(step);
  const defaults = drawDefaults(shape);
  const start =
    (defaults ?? drawn) ? Object.freeze({ ...shape.start, ...defaults, ...drawn }) : shape.start;
  if (!parent) return firstSnapshot({ shape, start, exported: undefined }, seeds);

  const parentFields = parent.plan.shape.byName;
  const shared = shape.slots.filter(({ name }) => parentFields.has(name));
  const exported = shared.filter(({ rules }) => rules.kind !== "local").map(({ name }) => name);
  const given = shared.filter(({ name }) => Object.hasOwn(seeds!, name));
  return firstSnapshot(
    { shape, start, exported: new Set(exported) },
    Object.fromEntries(given.map(({ name }) => [name, seeds![name]])),
    parent.arrival,
  );
}

function parseInput(
  { plan, run }: Step,
  given: unknown,
  origin: Snapshot,
  seeds?: Values,
): readonly Write[] {
  const { shape } = plan;
  const needed = shape.required.filter(({ name }) => !seeds || !Object.hasOwn(seeds, name));
  if (needed.length === 0) return parseDelta(shape, given, run.author, origin.state);

  const input = { ...requireFields(given ?? {}) };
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
